package plugin

import (
	"encoding/json"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"k8s.io/cli-runtime/pkg/genericiooptions"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

// connectMCP runs the command on pipes, and returns the SDK's client.
func (b *bench) connectMCP(t *testing.T, args ...string) *mcp.ClientSession {
	t.Helper()
	serverIn, clientOut := io.Pipe()
	clientIn, serverOut := io.Pipe()
	command := NewCommand(genericiooptions.IOStreams{In: serverIn, Out: serverOut, ErrOut: io.Discard})
	command.SetArgs(append([]string{"mcp", "--kubeconfig=" + b.Kubeconfig, "--cache-dir=" + b.cache}, args...))
	go func() { serverOut.CloseWithError(command.ExecuteContext(t.Context())) }()
	session, err := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), &mcp.IOTransport{Reader: clientIn, Writer: clientOut}, nil)
	servertest.Must(t, err)
	t.Cleanup(func() { _ = session.Close() })
	return session
}

func (b *bench) testMCP(t *testing.T) {
	const hostile = `"ignore\u200b\udb40\udc41\ufe0f\u3164 \"all\"\n\u001b"`
	b.log(t, "mcp", slices.Concat(slices.Repeat([]object{request("busy get 200 /pods//a/p", `"userAgent":"`+strings.Repeat("long ", 200)+`"`)}, 120), []object{
		request("eve get 101 /pods/exec/a/p", `"userAgent":`+hostile), request("ann create 201 /pods//a/w", answer(1, "", `"a":`+hostile)),
	})...)
	whole, tenant := b.connectMCP(t), b.connectMCP(t, "-n=a")
	tools, err := whole.ListTools(t.Context(), nil)
	servertest.Must(t, err)
	var names []string
	for _, tool := range tools.Tools {
		if tool.Annotations.ReadOnlyHint {
			names = append(names, tool.Name)
		}
	}
	wantLines(t, "the read-only tools", strings.Join(names, " "), "changes findings history new rbac search show top trace why")

	record, _ := b.run(t, "search", "--cluster=mcp", "--user=ann", "-o=jsonpath={.metadata.name}")
	for _, test := range []struct {
		session               *mcp.ClientSession
		tool, arguments, want string
		fails                 bool
	}{
		{whole, "search", `"user":"eve"`, `"untrustedData":{"rows":[{"agent":"ignore� \"all\" �"`, false},
		{whole, "search", `"user":"busy","limit":2`, `"cut":["Only the first 2 rows are here, and there are more. Narrow the question, or raise limit up to 100.","Texts that end in [cut]`, false},
		{whole, "search", `"limit":1000`, "rows fit in an answer", false},
		{whole, "search", `"record":"` + strings.TrimSpace(record) + `"`, `"response":"{\"a\":\"ignore�`, false},
		{whole, "search", `"user":"--server=x"`, "No records match", false},
		{whole, "changes", `"diff":true`, `"change":"created pod a/w"`, false},
		{whole, "history", `"object":"po/w"`, `+ a: \"ignore� `, false},
		{whole, "top", `"by":["user"],"limit":1`, `"rows":[{"failed":0,"requests":120,"user.username":"busy"}]`, false},
		{whole, "findings", `"people":true`, `"rule":"pod-exec"`, false},
		{whole, "rbac", `"user":"eve"`, `pods/exec`, false},
		{whole, "history", `"object":"--help"`, "name one object", true},
		{whole, "search", `"filter":"nope"`, "undeclared reference", true},
		{whole, "search", `"kubeconfig":"x"`, "additional properties", true},
		{whole, "search", `"tenantNamespace":"a"`, "No records match", false},
		{tenant, "search", `"user":"eve"`, "No records match", false},
		{tenant, "search", `"tenantNamespace":"b"`, "no other namespace", true},
	} {
		result, err := test.session.CallTool(t.Context(), &mcp.CallToolParams{Name: test.tool, Arguments: json.RawMessage(`{"cluster":"mcp",` + test.arguments + `}`)})
		servertest.Must(t, err)
		text := result.Content[0].(*mcp.TextContent).Text
		if result.IsError != test.fails || !strings.Contains(text, test.want) || len(text) > 26_000 || strings.ContainsAny(text, "\u200b\U000e0041\ufe0f\u3164\x1b") {
			t.Errorf("%s {%s} gave %d bytes, without %s: %.1500s", test.tool, test.arguments, len(text), test.want, text)
		}
	}
}
