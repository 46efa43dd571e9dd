package record

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

var errStatus = errors.New("the field responseStatus has the wrong type: it must be a Kubernetes Status, with an integer as its code")

// statusOK is the responseStatus of most events.
const statusOK = `{"metadata":{},"code":200}`

func (p *parser) responseStatus(r *Record) {
	r.Status, r.Code, r.Result = "", 0, ""
	if !p.expect('{', "responseStatus", "an object") {
		return
	}
	text := p.Skip()
	if text == statusOK {
		r.Status, r.Code, r.Result = statusOK, http.StatusOK, ResultSuccess
		return
	}
	code, outcome, ok := readPlainStatus(text)
	if !ok {
		// It is stored as it will be served, so that an export has the same content.
		status, err := unmarshalStatus([]byte(text))
		served, _ := json.Marshal(&status)
		if err != nil {
			p.err = cmp.Or(p.err, errStatus)
			return
		}
		text, code, outcome = string(served), status.Code, status.Status
	}
	p.inspectAll(JSON(text))
	r.Status, r.Code, r.Result = JSON(text), code, result(code, outcome)
}

func unmarshalStatus(data []byte) (status metav1.Status, err error) {
	if json.Unmarshal(data, &status) == nil {
		return status, nil
	}
	// Tools that know only floats write 200.0, which a round trip turns back into 200.
	var generic any
	if err = json.Unmarshal(data, &generic); err == nil {
		data, err = json.Marshal(generic)
	}
	status = metav1.Status{}
	if err == nil {
		err = json.Unmarshal(data, &status)
	}
	return status, err
}

// readPlainStatus reads a status without details, as nearly every event has. It reports false for another.
func readPlainStatus(text string) (code int32, outcome string, ok bool) {
	c := jsonscan.NewCursor(text)
	for more := c.Open('{'); more; more = c.Next('}') {
		switch c.Key() {
		case "metadata":
			if c.Open('{') {
				return 0, "", false
			}
		case "code":
			number, err := strconv.ParseInt(c.Scalar(), 10, 32)
			if err != nil {
				return 0, "", false
			}
			code = int32(number)
		case "status":
			outcome = c.Text()
		case "kind", "apiVersion", "message", "reason":
			c.RawString()
		default:
			return 0, "", false
		}
	}
	return code, outcome, c.Done()
}

func result(code int32, outcome string) string {
	switch {
	case code >= 400:
		return ResultFailure
	case code >= 100, outcome == metav1.StatusSuccess:
		return ResultSuccess
	case outcome == metav1.StatusFailure:
		return ResultFailure
	}
	return ""
}
