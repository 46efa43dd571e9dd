package plugin

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/cli-runtime/pkg/genericclioptions"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/query"
)

// addOutputFlag adds -o, and refuses other formats before the command runs. One that ends in "=" takes a template.
func addOutputFlag(command *cobra.Command, output *string, formats ...string) {
	list := strings.ReplaceAll(strings.Join(formats, ", "), "=", "=TEMPLATE")
	command.Flags().StringVarP(output, "output", "o", "", "The output `format`: "+list)
	complete(command, "output", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
	command.PreRunE = func(*cobra.Command, []string) error {
		if format := strings.SplitAfter(*output, "=")[0]; format != "" && !slices.Contains(formats, format) {
			return fmt.Errorf("the output format %q is not one of %s", *output, list)
		}
		return nil
	}
}

// recordPrinter writes records as they come, and keeps none.
type recordPrinter struct {
	print func([]auditsv1.KubernetesAudit) error
	// finish is called once all are printed, so never when following.
	finish func() error
}

func (s *search) newPrinter() (recordPrinter, error) {
	kind, resource := "KubernetesAudit", auditsv1.ResourceKubernetesAudits
	if *s.kubeconfig.Namespace != "" {
		kind, resource = "NamespaceAudit", auditsv1.ResourceNamespaceAudits
	}
	each := func(before string, render func(*auditsv1.KubernetesAudit) (string, error), after string) recordPrinter {
		return streamPrinter(s.Out, before, after, func(record *auditsv1.KubernetesAudit) (string, error) {
			record.SetGroupVersionKind(auditsv1.SchemeGroupVersion.WithKind(kind))
			return render(record)
		})
	}
	switch s.output {
	case "", "wide":
		return s.tablePrinter(), nil
	case "csv":
		return each(csvStart(s.noHeaders), csvRecord, ""), nil
	case "jsonl":
		return each("", eventLine, ""), nil
	case "name":
		return each("", func(r *auditsv1.KubernetesAudit) (string, error) {
			return resource + "." + auditsv1.SchemeGroupVersion.Group + "/" + r.Name + "\n", nil
		}, ""), nil
	case "yaml":
		return each("", func(r *auditsv1.KubernetesAudit) (string, error) {
			text, err := toYAML(r)
			return "---\n" + text, err
		}, ""), nil
	case "json":
		if s.follow {
			return each("", jsonDocument, ""), nil
		}
		return each("{\n    \"apiVersion\": \"v1\",\n    \"kind\": \"List\",\n    \"items\": [", jsonItems(), "\n    ]\n}\n"), nil
	}
	render, err := templateRenderer(s.output)
	return each("", render, ""), err
}

func streamPrinter(out io.Writer, before, after string, render func(*auditsv1.KubernetesAudit) (string, error)) recordPrinter {
	write := func(text string) error {
		_, err := io.WriteString(out, before+text)
		before = ""
		return err
	}
	return recordPrinter{finish: func() error { return write(after) }, print: func(records []auditsv1.KubernetesAudit) error {
		var batch strings.Builder
		for i := range records {
			text, err := render(&records[i])
			if err != nil {
				return err
			}
			batch.WriteString(text)
		}
		return write(batch.String())
	}}
}

// eventLine keeps the field "cluster", which readers of audit logs pass over.
func eventLine(r *auditsv1.KubernetesAudit) (string, error) {
	text, err := toJSON(struct {
		metav1.TypeMeta
		*auditsv1.Event
	}{metav1.TypeMeta{Kind: "Event", APIVersion: "audit.k8s.io/v1"}, &r.Event}, "", "")
	return text + "\n", err
}

func jsonDocument(r *auditsv1.KubernetesAudit) (string, error) {
	text, err := toJSON(r, "", "    ")
	return text + "\n", err
}

func jsonItems() func(*auditsv1.KubernetesAudit) (string, error) {
	const margin = "        "
	comma := ""
	return func(r *auditsv1.KubernetesAudit) (string, error) {
		text, err := toJSON(r, margin, "    ")
		text, comma = comma+"\n"+margin+text, ","
		return text, err
	}
}

// templateRenderer ends each record's text with a line feed, unless the template does.
func templateRenderer(output string) (func(*auditsv1.KubernetesAudit) (string, error), error) {
	if strings.Contains(output, "{.items") || strings.Contains(output, "range .items") {
		return nil, errors.New("a template is applied to each record, so leave out .items, as in -o jsonpath={.user.username}")
	}
	printer, err := genericclioptions.NewKubeTemplatePrintFlags().ToPrinter(output)
	return func(r *auditsv1.KubernetesAudit) (string, error) {
		plain, err := toPlain(r)
		if err != nil {
			return "", err
		}
		var text strings.Builder
		err = printer.PrintObj(&unstructured.Unstructured{Object: printableValue(plain).(object)}, &text)
		return printableLines(strings.TrimSuffix(text.String(), "\n")) + "\n", err
	}, err
}

func (s *search) tablePrinter() recordPrinter {
	names := []string{"TIME", "CLUSTER", "USER", "VERB", "RESOURCE", "NAMESPACE", "OBJECT", "CODE"}
	if *s.kubeconfig.Namespace != "" {
		names = slices.DeleteFunc(names, func(name string) bool { return name == "CLUSTER" || name == "NAMESPACE" })
	}
	if s.output == "wide" {
		names = append(names, "SOURCE-IP", "STAGE", "DURATION", "RECORD", "USER-AGENT")
	}
	t := &table{out: s.Out}
	if !s.noHeaders {
		t.header = slices.Clone(names)
	}
	return recordPrinter{finish: func() error { return nil }, print: func(records []auditsv1.KubernetesAudit) error {
		rows := make([][]string, len(records))
		for i := range records {
			for _, name := range names {
				rows[i] = append(rows[i], tableCells[name](&records[i]))
			}
		}
		return t.write(rows)
	}}
}

var tableCells = map[string]func(*auditsv1.KubernetesAudit) string{
	"TIME":    func(r *auditsv1.KubernetesAudit) string { return formatTime(r.RequestReceivedTimestamp.Time) },
	"CLUSTER": func(r *auditsv1.KubernetesAudit) string { return r.Cluster },
	"USER":    func(r *auditsv1.KubernetesAudit) string { return actor(&r.Event) },
	"VERB": func(r *auditsv1.KubernetesAudit) string {
		if isDryRun(&r.Event) {
			return r.Verb + "(dry-run)"
		}
		return r.Verb
	},
	"RESOURCE": func(r *auditsv1.KubernetesAudit) string {
		target := targetOf(&r.Event)
		path, _, _ := strings.Cut(r.RequestURI, "?")
		return cmp.Or(resourceName(target.APIGroup, target.Resource, target.Subresource), path)
	},
	"NAMESPACE": func(r *auditsv1.KubernetesAudit) string { return targetOf(&r.Event).Namespace },
	"OBJECT":    func(r *auditsv1.KubernetesAudit) string { return r.ObjectName() },
	"CODE":      func(r *auditsv1.KubernetesAudit) string { return query.FormatCode(codeOf(&r.Event)) },
	"SOURCE-IP": func(r *auditsv1.KubernetesAudit) string { return strings.Join(r.SourceIPs, ",") },
	"STAGE":     func(r *auditsv1.KubernetesAudit) string { return r.Stage },
	"DURATION": func(r *auditsv1.KubernetesAudit) string {
		if d, ok := r.Duration(); ok {
			return d.String()
		}
		return ""
	},
	"RECORD":     func(r *auditsv1.KubernetesAudit) string { return r.Name },
	"USER-AGENT": func(r *auditsv1.KubernetesAudit) string { return r.UserAgent },
}
