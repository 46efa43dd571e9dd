package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"kubeaudits.io/kube-audits/pkg/engine"
)

func (b *bench) startAlertmanager(ctx context.Context) error {
	port, err := engine.FreePort()
	dir := filepath.Join(b.dir, "alertmanager")
	if err = errors.Join(err, os.WriteFile(dir+".yaml", []byte("{route: {receiver: none}, receivers: [{name: none}]}"), 0o600)); err != nil {
		return err
	}
	address := fmt.Sprint("127.0.0.1:", port)
	b.alertmanager = &service{dir: dir, url: "http://" + address, client: &http.Client{}}
	if err := b.alertmanager.start(b.alertmanagerProgram, "--config.file="+dir+".yaml", "--storage.path="+dir, "--web.listen-address="+address, "--cluster.listen-address="); err != nil {
		return err
	}
	return retry(ctx, func() error {
		_, err := b.alertmanager.call(ctx, "/-/ready", nil)
		return err
	})
}

// timeAlerts posts a finding to both systems every two seconds of a period, and returns how long each took from the start
// of our post until Alertmanager listed it. They are dated before the period, whose events are counted.
func (b *bench) timeAlerts(ctx context.Context, ours *ours, peer *peer, p period) (times []time.Duration, err error) {
	for i, began := 0, time.Now(); time.Since(began) < p.length && err == nil; i++ {
		time.Sleep(time.Until(began.Add(time.Duration(i) * 2 * time.Second)))
		user := fmt.Sprint("planted-", i)
		event := fmt.Appendf(nil, `{"auditID":%q,"level":"Metadata","stage":"ResponseComplete","verb":"create","user":{"username":%[1]q},"responseStatus":{"code":101},`+
			`"objectRef":{"resource":"pods","subresource":"exec","namespace":"n","name":"p"},"requestReceivedTimestamp":%q,"stageTimestamp":%[2]q}`+"\n",
			user, time.Now().Add(-10*time.Minute).Format(time.RFC3339Nano))
		start := time.Now()
		if err = ours.webhook(ctx, event); err == nil {
			err = retry(ctx, func() error {
				alerts, err := b.alertmanager.call(ctx, "/api/v2/alerts?filter="+url.QueryEscape("user="+user), nil)
				if !bytes.Contains(alerts, []byte(user)) {
					return errors.Join(errors.New("an alert did not come"), err)
				}
				return nil
			})
		}
		times, err = append(times, time.Since(start)), errors.Join(err, peer.webhook(ctx, event))
	}
	return times, err
}
