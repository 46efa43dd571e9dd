package console

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"fmt"
	"path"
	"strings"
	"sync"

	esbuild "github.com/evanw/esbuild/pkg/api"
)

//go:embed web
var files embed.FS

// page is the whole console in one document. kube-apiserver logs every request, so each further file
// would put one more record into the trail whenever someone looked at it.
type page struct {
	html, contentSecurityPolicy string
}

var buildPage = sync.OnceValues(func() (*page, error) {
	script, err := bundle("main.js")
	if err != nil {
		return nil, err
	}
	style, err := bundle("css/main.css")
	if err != nil {
		return nil, err
	}
	// Both are embedded, so neither can be missing.
	html, _ := files.ReadFile("web/index.html")
	icon, _ := files.ReadFile("web/icon.svg")
	return &page{
		html: strings.NewReplacer("{{script}}", script, "{{style}}", style,
			"{{icon}}", "data:image/svg+xml;base64,"+base64.StdEncoding.EncodeToString(icon)).Replace(string(html)),
		// Under "kubectl proxy" the page shares its origin with the whole cluster API, so a script that got in
		// through an audit field would act as the viewer. Trusted Types close every way from text to markup.
		contentSecurityPolicy: fmt.Sprintf("default-src 'none'; script-src %s; style-src %s; img-src data:; connect-src 'self'; "+
			"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
			hashSource(script), hashSource(style)),
	}, nil
})

func hashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// bundle joins a file of web/ with all that it imports.
func bundle(entry string) (string, error) {
	const namespace = "embedded"
	embedded := esbuild.Plugin{Name: namespace, Setup: func(build esbuild.PluginBuild) {
		build.OnResolve(esbuild.OnResolveOptions{Filter: "."}, func(args esbuild.OnResolveArgs) (esbuild.OnResolveResult, error) {
			return esbuild.OnResolveResult{Path: path.Join(path.Dir(args.Importer), args.Path), Namespace: namespace}, nil
		})
		build.OnLoad(esbuild.OnLoadOptions{Filter: ".", Namespace: namespace}, func(args esbuild.OnLoadArgs) (esbuild.OnLoadResult, error) {
			data, err := files.ReadFile("web/" + args.Path)
			text := string(data)
			return esbuild.OnLoadResult{Contents: &text, Loader: esbuild.LoaderDefault}, err
		})
	}}
	result := esbuild.Build(esbuild.BuildOptions{
		EntryPoints: []string{entry}, Bundle: true, Format: esbuild.FormatESModule, Charset: esbuild.CharsetUTF8,
		LogLevel: esbuild.LogLevelSilent, Plugins: []esbuild.Plugin{embedded},
	})
	if len(result.Errors) > 0 {
		return "", fmt.Errorf("bundling the console: %s", esbuild.FormatMessages(result.Errors, esbuild.FormatMessagesOptions{}))
	}
	return string(result.OutputFiles[0].Contents), nil
}
