package record

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	kjson "k8s.io/apimachinery/pkg/util/json"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// Event returns the record in the form of the API.
func (r *Record) Event() (auditsv1.Event, error) {
	e := auditsv1.Event{
		Cluster: r.Cluster, Level: r.Level, AuditID: types.UID(r.AuditID), Stage: r.Stage, RequestURI: r.RequestURI,
		Verb: r.Verb, SourceIPs: r.SourceIPs, UserAgent: r.UserAgent,
		RequestReceivedTimestamp: metav1.NewMicroTime(r.Received()),
		RequestObject:            r.RequestObject.raw(),
		ResponseObject:           r.ResponseObject.raw(),
		AuthenticationMetadata:   r.AuthenticationMetadata.raw(),
		AdditionalFields:         r.Additional.raw(),
	}
	if r.StageTime != 0 {
		e.StageTimestamp = metav1.NewMicroTime(time.UnixMicro(r.StageTime).UTC())
	}
	if o := r.Object; r.HasObject {
		e.ObjectRef = &auditsv1.ObjectReference{
			Resource: o.Resource, Namespace: o.Namespace, Name: o.Name, UID: types.UID(o.UID), APIGroup: o.APIGroup,
			APIVersion: o.APIVersion, ResourceVersion: o.ResourceVersion, Subresource: o.Subresource,
		}
	}
	err := errors.Join(r.User.into(&e.User), r.Status.into(&e.ResponseStatus), r.Annotations.into(&e.Annotations))
	if r.HasImpersonated {
		e.ImpersonatedUser = &authenticationv1.UserInfo{}
		err = errors.Join(err, r.Impersonated.into(e.ImpersonatedUser))
	}
	if err != nil {
		return auditsv1.Event{}, fmt.Errorf("record %s is damaged: %w", r.Name(), err)
	}
	return e, nil
}

func (u *User) into(info *authenticationv1.UserInfo) error {
	info.Username, info.UID, info.Groups = u.Name, u.UID, u.Groups
	return u.Extra.into(&info.Extra)
}

func (j JSON) into(target any) error {
	if j == "" {
		return nil
	}
	return kjson.Unmarshal([]byte(j), target)
}

func (j JSON) raw() *runtime.RawExtension {
	if j == "" {
		return nil
	}
	return &runtime.RawExtension{Raw: json.RawMessage(j)}
}
