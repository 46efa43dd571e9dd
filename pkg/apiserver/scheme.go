package apiserver

import (
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	utilruntime "k8s.io/apimachinery/pkg/util/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

func newScheme() *runtime.Scheme {
	scheme := runtime.NewScheme()
	utilruntime.Must(auditsv1.AddToScheme(scheme))
	for kind := range scheme.KnownTypes(auditsv1.SchemeGroupVersion) {
		// Every key passes: the query package checks them, and its errors list the right ones.
		utilruntime.Must(scheme.AddFieldLabelConversionFunc(auditsv1.SchemeGroupVersion.WithKind(kind),
			func(key, value string) (string, string, error) { return key, value, nil }))
	}
	core := schema.GroupVersion{Version: "v1"}
	metav1.AddToGroupVersion(scheme, core)
	scheme.AddUnversionedTypes(core, &metav1.Status{}, &metav1.APIVersions{}, &metav1.APIGroupList{}, &metav1.APIGroup{}, &metav1.APIResourceList{})
	return scheme
}

// withoutProtobuf stops offering an encoding that our types lack. Clients that prefer it would get 406.
type withoutProtobuf struct {
	serializer.CodecFactory
}

func (s withoutProtobuf) SupportedMediaTypes() []runtime.SerializerInfo {
	return slices.DeleteFunc(slices.Clone(s.CodecFactory.SupportedMediaTypes()), func(info runtime.SerializerInfo) bool {
		return info.MediaType == runtime.ContentTypeProtobuf
	})
}
