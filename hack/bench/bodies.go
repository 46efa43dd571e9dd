package main

import (
	"encoding/base64"
	"fmt"
	"time"
)

const podSpec = `{"containers":[{"name":"app","image":"images.example.com/%[2]s/%[1]s:%[3]s","ports":[{"name":"http","containerPort":8080,"protocol":"TCP"}],` +
	`"env":[{"name":"SERVICE_NAME","value":"%[1]s"},{"name":"LOG_LEVEL","value":"info"},{"name":"DATABASE_URL","valueFrom":{"secretKeyRef":{"name":"%[1]s","key":"url"}}}],` +
	`"resources":{"limits":{"memory":"%[5]dMi"},"requests":{"cpu":"%[4]dm","memory":"%[5]dMi"}},"readinessProbe":{"httpGet":{"path":"/ready","port":"http","scheme":"HTTP"},` +
	`"timeoutSeconds":1,"periodSeconds":10,"successThreshold":1,"failureThreshold":3},"terminationMessagePath":"/dev/termination-log","terminationMessagePolicy":"File",` +
	`"imagePullPolicy":"IfNotPresent"}],"restartPolicy":"Always","terminationGracePeriodSeconds":30,"dnsPolicy":"ClusterFirst","serviceAccountName":"%[1]s",` +
	`"securityContext":{"runAsNonRoot":true},"schedulerName":"default-scheduler"}`

const managedFields = `"managedFields":[{"manager":"kube-controller-manager","operation":"Update","apiVersion":"v1","time":%q,"fieldsType":"FieldsV1","fieldsV1":` +
	`{"f:metadata":{"f:labels":{".":{},"f:app":{}}},"f:spec":{"f:containers":{"k:{\"name\":\"app\"}":{".":{},"f:env":{},"f:image":{},"f:imagePullPolicy":{},"f:name":{},` +
	`"f:ports":{},"f:readinessProbe":{".":{},"f:failureThreshold":{},"f:httpGet":{},"f:periodSeconds":{}},"f:resources":{".":{},"f:limits":{},"f:requests":{}}}},` +
	`"f:dnsPolicy":{},"f:restartPolicy":{},"f:schedulerName":{},"f:securityContext":{},"f:terminationGracePeriodSeconds":{}}}}]`

// appendBodies adds the request and the response of a write.
func (g *generator) appendBodies(out []byte, e *event) []byte {
	l, now := e.workload, e.at.Format(time.RFC3339)
	metadata := fmt.Sprintf(`"metadata":{"name":%q,"namespace":%q,"uid":%q,"resourceVersion":"%d","creationTimestamp":"2025-11-03T09:12:44Z","labels":{"app":%q},`+managedFields+`}`,
		e.name, e.namespace, e.uid, e.version, l.name, now)
	switch e.resource {
	case "pods":
		status := fmt.Sprintf(`"status":{"phase":"Running","conditions":[{"type":"Ready","status":"True","lastProbeTime":null,"lastTransitionTime":%[1]q},`+
			`{"type":"ContainersReady","status":"True","lastProbeTime":null,"lastTransitionTime":%[1]q}],"hostIP":%q,"podIP":%q,"containerStatuses":[{"name":"app",`+
			`"state":{"running":{"startedAt":%[1]q}},"ready":true,"restartCount":%[4]d,"containerID":"containerd://%[5]s","started":true}],"qosClass":"Burstable"}`,
			now, e.pod.node.address, e.pod.address, g.random.IntN(3), e.pod.uid)
		if e.level() == "Request" {
			return fmt.Appendf(out, `,"requestObject":{"metadata":{"uid":%q},%s}`, e.uid, status)
		}
		return fmt.Appendf(out, `,"requestObject":{"metadata":{"uid":%q},%s},"responseObject":{"kind":"Pod","apiVersion":"v1",%s,"spec":%s,%[2]s}`, e.uid, status, metadata, l.specJSON)
	case "deployments":
		replicas, spec := 1+g.random.IntN(12), l.specJSON
		if e.dangerous {
			spec = `{"hostPID":true,` + spec[1:]
		}
		object := fmt.Sprintf(`{"kind":"Deployment","apiVersion":"apps/v1",%s,"spec":{"replicas":%d,"selector":{"matchLabels":{"app":%[3]q}},"template":{"metadata":`+
			`{"labels":{"app":%[3]q}},"spec":%s}},"status":{"replicas":%[2]d,"readyReplicas":%[5]d}}`, metadata, replicas, l.name, spec, g.random.IntN(replicas+1))
		return fmt.Appendf(out, `,"requestObject":%s,"responseObject":%[1]s`, object)
	}
	value := base64.StdEncoding.EncodeToString(appendHex(nil, g.random, 40))
	return fmt.Appendf(out, `,"requestObject":{"data":{"url":%q}},"responseObject":{"kind":"Secret","apiVersion":"v1",%s,"data":{"url":%[1]q},"type":"Opaque"}`, value, metadata)
}
