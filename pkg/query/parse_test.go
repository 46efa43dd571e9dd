package query

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/labels"
)

var testNow = time.Unix(1_800_000_000, 0)

// parseURL parses a query string, selectors included.
func parseURL(kind Kind, rawQuery string) (*Query, error) {
	values, err := url.ParseQuery(rawQuery)
	if err != nil {
		return nil, err
	}
	request := Request{Kind: kind, Parameters: values, Now: testNow}
	if request.Fields, err = fields.ParseSelector(values.Get("fieldSelector")); err != nil {
		return nil, err
	}
	if request.Labels, err = labels.Parse(values.Get("labelSelector")); err != nil {
		return nil, err
	}
	return Parse(request)
}

func TestTimeRanges(t *testing.T) {
	const second = 1_000_000
	for rawQuery, want := range map[string][2]int64{
		"start_time=100&end_time=100":                                      {100 * second, 101 * second},
		"start_time=100.5&end_time=100.5":                                  {100_500_000, 100_600_000},
		"start_time=100.5&end_time=100":                                    {100_500_000, 101 * second},
		"start_time=1700000000123&end_time=1700000000123":                  {1700000000123000, 1700000000124000},
		"start_time=1700000000123456&end_time=1700000000123456":            {1700000000123456, 1700000000123457},
		"start_time=1700000000123456001&end_time=1700000000123457999":      {1700000000123457, 1700000000123458},
		"start_time=0&end_time=9999999999":                                 {0, 10_000_000_000 * second},
		"start_time=+100+&end_time=":                                       {100 * second, Forever},
		"fieldSelector=since=1h30m,until=30m":                              {1_799_994_600 * second, 1_799_998_200 * second},
		"fieldSelector=since=7d,since=1w,since=1.5d":                       {1_799_870_400 * second, Forever},
		"fieldSelector=since=20260303,until=2026-03-03+00:01":              {1772496000 * second, 1772496060 * second},
		"start_time=20260303&end_time=20260303":                            {1772496000 * second, 1772582400 * second},
		"fieldSelector=since=99999999w":                                    {0, Forever},
		"fieldSelector=since=1970-01-02,until=1970-01-03T01:00:00%2B01:00": {86400 * second, 2 * 86400 * second},
		"fieldSelector=since=1970-01-01T00:00:01.0000001Z,until=100":       {second + 1, 100 * second},
		"fieldSelector=since=50,until=300&start_time=100&end_time=400":     {100 * second, 300 * second},
	} {
		q, err := parseURL(List, rawQuery)
		if err != nil {
			t.Errorf("%s: %v", rawQuery, err)
		} else if got := [2]int64{q.Since, q.Until}; got != want || !q.HasStart {
			t.Errorf("%s: got %d, want %d", rawQuery, got, want)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	const page = "start_time=1&end_time=2&size=1&pageno=1&cluster=*&"
	for _, test := range []struct {
		kind     Kind
		rawQuery string
		want     []string
	}{
		{List, "fieldSelector=user=bob", []string{`"user"`, "user.username", "since"}},
		{List, "fieldSelector=time>=5", []string{`"time>"`, "= and !="}},
		{List, "fieldSelector=metadata.namespace=a", []string{"metadata.namespace", "objectRef.namespace"}},
		{List, "fieldSelector=since!=1h", []string{"since", `only "="`}},
		{List, "fieldSelector=since=yesterday", []string{`"yesterday"`, "RFC 3339"}},
		{List, "fieldSelector=since=1h,until=2h", []string{"later than until"}},
		{List, "fieldSelector=max=0,responseStatus.code=4xx,sourceIPs=host,result=ok", []string{"max", `"4xx"`, `"host"`, "success, failure"}},
		{List, "fieldSelector=by=verb", []string{`"by"`, "unknown key"}},
		{List, "labelSelector=app=web", []string{`"app"`, "cluster, level, stage, verb"}},
		{List, "labelSelector=code=abc", []string{`"abc"`}},
		{List, "labelSelector=verb=get&labelSelector=verb=list", []string{"labelSelector", "more than once"}},
		{List, "user_name=%ff", []string{"user_name", "UTF-8"}},
		{List, "shardSelector=x", []string{"shardSelector"}},
		{Summary, "", []string{`needs "by"`}},
		{Summary, "fieldSelector=by=user", []string{`"user"`, "user.username", "time"}},
		{Summary, "fieldSelector=by=time,by=verb", []string{"cannot be combined"}},
		{Summary, "fieldSelector=by=verb,interval=1h", []string{"needs by=time"}},
		{Summary, "fieldSelector=by=time,interval=5ms,max=10001", []string{`"5ms"`, "10000"}},
		{Summary, "fieldSelector=by=verb&pageno=1", []string{"pageno"}},
		{Paged, "pageno=", []string{"start_time", "end_time", "size", "pageno", "cluster"}},
		{Paged, "start_time=a&end_time=-1&size=1001&pageno=0&cluster=*", []string{`"a"`, `"-1"`, `"1001"`, `"0"`}},
		{Paged, "start_time=3&end_time=2&size=1&pageno=1&cluster=*", []string{"start_time", "later than end_time"}},
		{Paged, page + "scope=people&response_status=ok&source_ip=1.2.3", []string{"scope", "response_status", "source_ip"}},
		{Paged, page + "page=2", []string{"page", "more than once"}},
	} {
		_, err := parseURL(test.kind, test.rawQuery)
		for _, want := range test.want {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: the error does not say %s: %v", test.rawQuery, want, err)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(0, "fieldSelector=since=1h30m,sourceIPs!=::1/64,metadata.name=1j31aa8orrt-5pc15b7qghmcn&labelSelector=code>3,!verb")
	f.Add(1, "fieldSelector=by=time,interval=1d,until=2026-01-01")
	f.Add(2, "start_time=1.5&end_time=1700000000123&page_size=1&page=1&response_status=成功&source_ip=[::1]:80")
	f.Fuzz(func(t *testing.T, kind int, rawQuery string) {
		q, err := parseURL(Kind(uint(kind)%3), rawQuery)
		if err == nil && (q.Since < 0 || q.Until < 0 || q.Max < 0 || q.Size < 0 || q.Size > MaxPageSize || q.Interval < 0) {
			t.Errorf("got %+v", q)
		}
	})
}
