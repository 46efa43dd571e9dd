package plugin

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/cli-runtime/pkg/genericclioptions"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/printable"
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

// printer writes items as they come, and keeps none.
type printer[T any] struct {
	print func([]T) error
	// lines, if set, takes records as the server exports them, which is far faster.
	lines func([]byte) error
	// finish is called once all are printed, so never when following.
	finish func() error
}

// textPrinter writes a text for each item, between two others.
func textPrinter[T any](l *listing, before string, text func(*T) (string, error), after string) printer[T] {
	write := func(text string) error {
		_, err := io.WriteString(l.Out, before+text)
		before = ""
		return err
	}
	kind := reflect.TypeFor[T]().Name()
	if *l.namespace != "" {
		kind = "Namespace" + strings.TrimPrefix(kind, "Kubernetes")
	}
	return printer[T]{finish: func() error { return write(after) }, print: func(items []T) error {
		var batch strings.Builder
		for i := range items {
			any(&items[i]).(runtime.Object).GetObjectKind().SetGroupVersionKind(auditsv1.SchemeGroupVersion.WithKind(kind))
			part, err := text(&items[i])
			if err != nil {
				return err
			}
			batch.WriteString(part)
		}
		return write(batch.String())
	}}
}

// dataPrinter has the formats that suit any item: JSON, YAML and templates.
func dataPrinter[T any](l *listing) (printer[T], error) {
	each := func(before string, text func(any) (string, error), after string) printer[T] {
		return textPrinter(l, before, func(item *T) (string, error) { return text(item) }, after)
	}
	switch {
	case l.output == "yaml":
		return each("", func(item any) (string, error) {
			text, err := render.YAML(item)
			return "---\n" + text, err
		}, ""), nil
	case l.output == "json" && l.follow:
		return each("", jsonDocument, ""), nil
	case l.output == "json":
		return each("{\n    \"apiVersion\": \"v1\",\n    \"kind\": \"List\",\n    \"items\": [", jsonItems(), "\n    ]\n}\n"), nil
	}
	text, err := templateRenderer(l.output)
	return each("", text, ""), err
}

// columns leaves out those that are the same in all of a tenant's rows, as they are without a view.
func (l *listing) columns(names []string, first metav1.Object) []string {
	if *l.namespace == "" || first.GetAnnotations()[auditsv1.AnnotationView] != "" {
		return names
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "CLUSTER" || name == "NAMESPACE" })
}

// tablePrinter chooses its columns when the first item comes.
func tablePrinter[T any](l *listing, cells map[string]func(*T) string, names ...string) printer[T] {
	var t *table
	return printer[T]{finish: func() error { return nil }, print: func(items []T) error {
		if len(items) == 0 {
			return nil
		}
		if t == nil {
			names = l.columns(names, any(&items[0]).(metav1.Object))
			t = &table{out: l.Out}
			if !l.noHeaders {
				t.header = slices.DeleteFunc(slices.Clone(names), func(name string) bool {
					return !slices.ContainsFunc(items, func(item T) bool { return cells[name](&item) != blank })
				})
			}
		}
		rows := make([][]string, len(items))
		for i := range items {
			for _, name := range names {
				rows[i] = append(rows[i], cells[name](&items[i]))
			}
		}
		return t.write(rows)
	}}
}

func jsonDocument(r any) (string, error) {
	text, err := render.JSON(r, "", "    ")
	return text + "\n", err
}

func jsonItems() func(any) (string, error) {
	const margin = "        "
	comma := ""
	return func(r any) (string, error) {
		text, err := render.JSON(r, margin, "    ")
		text, comma = comma+"\n"+margin+text, ","
		return text, err
	}
}

// templateRenderer ends each record's text with a line feed, unless the template does.
func templateRenderer(output string) (func(any) (string, error), error) {
	if strings.Contains(output, "{.items") || strings.Contains(output, "range .items") {
		return nil, errors.New("a template is applied to each record, so leave out .items, as in -o jsonpath={.user.username}")
	}
	printer, err := genericclioptions.NewKubeTemplatePrintFlags().ToPrinter(output)
	return func(r any) (string, error) {
		plain, err := render.Plain(r)
		if err != nil {
			return "", err
		}
		var text strings.Builder
		err = printer.PrintObj(&unstructured.Unstructured{Object: printableValue(plain).(object)}, &text)
		return render.Lines(strings.TrimSuffix(text.String(), "\n")) + "\n", err
	}, err
}

// printableValue applies printable.Line to every string of a plain value.
func printableValue(value any) any {
	switch v := value.(type) {
	case string:
		return printable.Line(v)
	case []any:
		for i := range v {
			v[i] = printableValue(v[i])
		}
	case object:
		escaped := make(object, len(v))
		for key := range v {
			escaped[printable.Line(key)] = printableValue(v[key])
		}
		return escaped
	}
	return value
}

// object is a JSON object.
type object = map[string]any
