package effects

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	utilruntime "k8s.io/apimachinery/pkg/util/runtime"
	"k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"
)

// The kinds of effects of pods. All but the last two break the baseline of the Pod Security Standards.
const (
	privileged     = "privileged"
	hostPaths      = "hostPaths"
	hostNamespaces = "hostNamespaces"
	capabilities   = "capabilities"
	others         = "others"
	accounts       = "accounts"
	programs       = "programs"
)

// ContainerLists are the fields of a pod spec that hold containers.
var ContainerLists = []string{"containers", "initContainers", "ephemeralContainers"}

// breakouts are the capabilities that are enough to leave a container.
var breakouts = []string{"ALL", "SYS_ADMIN", "SYS_MODULE", "SYS_RAWIO", "SYS_BOOT", "DAC_READ_SEARCH", "BPF", "MAC_ADMIN", "MAC_OVERRIDE"}

var evaluator = sync.OnceValue(func() policy.Evaluator {
	e, err := policy.NewEvaluator(policy.DefaultChecks(), nil)
	utilruntime.Must(err)
	return e
})

// Pods returns the effects of every pod spec in an object, wherever its kind keeps them.
func Pods(o Object) Groups {
	p := pods{newGroups(privileged, hostPaths, hostNamespaces, capabilities, others, accounts, programs)}
	p.annotations(o)
	for key, value := range o {
		if key != "metadata" && key != "status" {
			p.walk(value)
		}
	}
	return p.sorted()
}

// pods hands Pod Security one setting at a time. Its verdict on a whole pod is one text, which would
// look new when one of two faults is mended.
type pods struct{ Groups }

func (p pods) judge(kind, sentence string, meta metav1.ObjectMeta, spec corev1.PodSpec) {
	results := evaluator().EvaluatePod(api.LevelVersion{Level: api.LevelBaseline, Version: api.LatestVersion()}, &meta, &spec)
	if !policy.AggregateCheckResults(results).Allowed {
		p.add(kind, sentence)
	}
}

func (p pods) judgeSpec(kind, sentence string, spec corev1.PodSpec) {
	p.judge(kind, sentence, metav1.ObjectMeta{}, spec)
}

// walk takes any object for a pod spec, since custom resources often offer only some fields of one.
func (p pods) walk(value any) {
	switch v := value.(type) {
	case []any:
		for _, item := range v {
			p.walk(item)
		}
	case Object:
		p.annotations(v)
		p.spec(v)
		for key, inner := range v {
			if containers := objects(inner); slices.Contains(ContainerLists, key) && len(containers) > 0 {
				for _, c := range containers {
					p.container(c)
				}
			} else if key != "metadata" {
				p.walk(inner)
			}
		}
	}
}

func (p pods) annotations(o Object) {
	for key, value := range field[Object](o, "metadata", "annotations") {
		if text, _ := value.(string); strings.HasPrefix(key, corev1.DeprecatedAppArmorBetaContainerAnnotationKeyPrefix) {
			p.judge(others, "sets "+key+" to "+text, metav1.ObjectMeta{Annotations: map[string]string{key: text}}, corev1.PodSpec{})
		}
	}
}

func (p pods) spec(o Object) {
	if o["hostNetwork"] == true {
		p.judgeSpec(hostNamespaces, "shares the network of its node", corev1.PodSpec{HostNetwork: true})
	}
	if o["hostPID"] == true {
		p.judgeSpec(hostNamespaces, "sees the processes of its node", corev1.PodSpec{HostPID: true})
	}
	if o["hostIPC"] == true {
		p.judgeSpec(hostNamespaces, "shares the IPC of its node", corev1.PodSpec{HostIPC: true})
	}
	if source, ok := o["hostPath"].(Object); ok {
		path := cmp.Or(field[string](source, "path"), "a folder")
		p.judgeSpec(hostPaths, "mounts "+path+" of its node", corev1.PodSpec{Volumes: []corev1.Volume{{VolumeSource: corev1.VolumeSource{HostPath: &corev1.HostPathVolumeSource{Path: path}}}}})
	}
	// The baseline allows it, but the kubelet runs the repository's hooks as root (CVE-2024-10220).
	if repository := field[string](o, "gitRepo", "repository"); repository != "" {
		p.add(others, "has its node clone "+repository)
	}
	if account := cmp.Or(field[string](o, "serviceAccountName"), field[string](o, "serviceAccount")); account != "" {
		p.add(accounts, account)
	}
	if o["image"] != nil {
		p.container(o)
	} else {
		p.securityContext("the pod", o["securityContext"])
	}
	for _, sysctl := range typed[[]corev1.Sysctl](field[any](o, "securityContext", "sysctls")) {
		p.judgeSpec(others, "sets the sysctl "+sysctl.Name, corev1.PodSpec{SecurityContext: &corev1.PodSecurityContext{Sysctls: []corev1.Sysctl{sysctl}}})
	}
}

func (p pods) container(o Object) {
	who := "a container"
	if name := field[string](o, "name"); name != "" {
		who = "the container " + name
	}
	p.securityContext(who, o["securityContext"])
	if image := field[string](o, "image"); image != "" {
		words := slices.Concat([]string{who, "runs", image}, typed[[]string](o["command"]), typed[[]string](o["args"]))
		p.add(programs, strings.Join(words, " "))
	}
	for _, port := range typed[[]corev1.ContainerPort](o["ports"]) {
		p.judgeSpec(others, fmt.Sprint("listens on port ", port.HostPort, " of its node"), podOf(corev1.Container{Ports: []corev1.ContainerPort{port}}))
	}
	hooks := Object{}
	for _, key := range []string{"livenessProbe", "readinessProbe", "startupProbe", "lifecycle"} {
		hooks[key] = o[key]
	}
	p.judgeSpec(others, who+" has the kubelet call another host", podOf(typed[corev1.Container](hooks)))
}

func (p pods) securityContext(who string, value any) {
	context, _ := value.(Object)
	for key, setting := range context {
		one := typed[corev1.SecurityContext](Object{key: setting})
		spec := podOf(corev1.Container{SecurityContext: &one})
		switch {
		case key == "privileged":
			p.judgeSpec(privileged, who+" is privileged", spec)
		case key == "windowsOptions":
			p.judgeSpec(privileged, who+" is a Windows host process", spec)
		case one.Capabilities != nil:
			for _, name := range one.Capabilities.Add {
				p.capability(who, string(name))
			}
		default:
			p.judgeSpec(others, who+" loosens its "+key, spec)
		}
	}
}

// capability reads a name as container runtimes do: in any case, and with or without its prefix.
func (p pods) capability(who, name string) {
	name, kind := strings.TrimPrefix(strings.ToUpper(name), "CAP_"), others
	if slices.Contains(breakouts, name) {
		kind = capabilities
	}
	context := &corev1.SecurityContext{Capabilities: &corev1.Capabilities{Add: []corev1.Capability{corev1.Capability(name)}}}
	p.judgeSpec(kind, who+" has the capability "+name, podOf(corev1.Container{SecurityContext: context}))
}

func podOf(c corev1.Container) corev1.PodSpec {
	return corev1.PodSpec{Containers: []corev1.Container{c}}
}

// Enforced returns the level of Pod Security that a namespace's label sets, or "".
func Enforced(namespace Object) string {
	return field[string](namespace, "metadata", "labels", api.EnforceLevelLabel)
}
