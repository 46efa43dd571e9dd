package rules

import (
	"reflect"
	"sync"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	utilruntime "k8s.io/apimachinery/pkg/util/runtime"
	"k8s.io/apiserver/pkg/cel/environment"

	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/effects"
)

var texts = cel.ListType(cel.StringType)

// variables are those of expressions. docs/findings.md explains them, and the judge has their values.
var variables = map[string]*cel.Type{
	"object": cel.DynType, "oldObject": cel.DynType, "request": cel.DynType, "role": cel.DynType, "edits": texts, "clusterAge": cel.DurationType,
}

// language is that of Kubernetes' admission policies, with their cost limit, and the functions of effects.
var language = sync.OnceValue(func() *cel.Env {
	groups := cel.MapType(cel.StringType, texts)
	options := []cel.EnvOption{
		ofObject("pods", groups, func(o effects.Object) any { return map[string][]string(effects.Pods(o)) }),
		ofObject("rights", groups, func(o effects.Object) any { return map[string][]string(effects.Rights(o)) }),
		ofObject("grants", texts, func(o effects.Object) any { return effects.Grants(o) }),
		ofObject("subjects", texts, func(o effects.Object) any { return effects.Subjects(o) }),
		ofObject("enforced", cel.StringType, func(o effects.Object) any { return effects.Enforced(o) }),
		ofObject("requester", cel.StringType, func(o effects.Object) any { return effects.Requester(o) }),
		cel.Function("grants", cel.Overload("grants_to", []*cel.Type{cel.DynType, texts}, texts, cel.BinaryBinding(grantsTo))),
		cel.Function("isController", cel.Overload("is_controller", []*cel.Type{cel.StringType}, cel.BoolType, cel.UnaryBinding(isController))),
	}
	for name, t := range variables {
		options = append(options, cel.Variable(name, t))
	}
	env, err := environment.MustBaseEnvSet(environment.DefaultCompatibilityVersion()).StoredExpressionsEnv().Extend(options...)
	utilruntime.Must(err)
	return env
})

// objectOf gives nil for anything but a JSON object of a request.
func objectOf(value ref.Val) effects.Object {
	o, _ := value.Value().(effects.Object)
	return o
}

func ofObject(name string, result *cel.Type, f func(effects.Object) any) cel.EnvOption {
	return cel.Function(name, cel.Overload(name+"_of_object", []*cel.Type{cel.DynType}, result, cel.UnaryBinding(func(value ref.Val) ref.Val {
		return types.DefaultTypeAdapter.NativeToValue(f(objectOf(value)))
	})))
}

func grantsTo(binding, list ref.Val) ref.Val {
	names, err := list.ConvertToNative(reflect.TypeFor[[]string]())
	if err != nil {
		return types.WrapErr(err)
	}
	return types.DefaultTypeAdapter.NativeToValue(effects.Grants(objectOf(binding), names.([]string)...))
}

func isController(user ref.Val) ref.Val {
	var builtin *actors.Table
	return types.Bool(builtin.In(builtin.Named(string(user.(types.String)), "", nil), actors.Controller))
}
