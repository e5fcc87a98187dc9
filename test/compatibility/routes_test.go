package compatibility

import (
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/serve/listener"
)

const traceRequest = `{"name": "www.example.", "type": "TXT"}`

func (d description) inAdminSource(pattern string) [][]string {
	folder := strings.TrimPrefix(reflect.TypeFor[admin.Status]().PkgPath(), "github.com/sottodns/sotto/")
	return d.inSource(folder+"/*.go", pattern)
}

// inSource returns the matches of a pattern in the program's code, since a ServeMux cannot list its routes.
func (d description) inSource(files, pattern string) (matches [][]string) {
	paths, err := filepath.Glob(filepath.Join(projectRoot, files))
	check(d.T, err)
	for _, path := range paths {
		if !strings.HasSuffix(path, "_test.go") {
			text, err := os.ReadFile(path)
			check(d.T, err)
			matches = append(matches, regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1)...)
		}
	}
	return matches
}

func (d description) adminRoutes(r resolver) {
	for _, route := range d.inAdminSource(`"([A-Z]+) (/[^" ]*)"`) {
		req := request{method: route[1], path: route[2]}
		if req.method != http.MethodGet {
			req.mediaType, req.body = "application/json", traceRequest
		}
		got := r.send("admin", req)
		d.addf("route admin %s %s gives %d %s", req.method, req.path, got.status, got.mediaType)
	}
	// This request's type is private to its handler, so a field counts if the reply repeats it.
	var asked, answered map[string]any
	check(d.T, json.Unmarshal([]byte(traceRequest), &asked))
	check(d.T, json.Unmarshal(r.send("admin", request{http.MethodPost, "/api/trace", "application/json", traceRequest}).body, &answered))
	for field, value := range asked {
		if answered[field] == value {
			d.addf("json admin /api/trace request .%s string", field)
		}
	}
}

func (d description) controlRoutes(r resolver) {
	for _, command := range d.inAdminSource(`Command\[.*\] += "(.*)"`) {
		// A request that cannot be read shows that the route is there, and sets nothing off.
		path := "/v1/" + command[1]
		if r.send("control", request{http.MethodPost, path, "application/json", "{"}).status == http.StatusBadRequest {
			d.addf("route control POST %s", path)
		}
		if i := slices.IndexFunc(controlJSON, func(c commandTypes) bool { return c.name == command[1] }); i >= 0 {
			controlJSON[i].describe(d, "control "+path)
		} else {
			d.Errorf("add the command %q to controlJSON", command[1])
		}
	}
}

// controlJSON gives access to the types of each command, which reflection cannot find from its name.
var controlJSON = []commandTypes{
	typesOf(admin.GetStatus), typesOf(admin.Reload), typesOf(admin.Flush), typesOf(admin.FlushFleet), typesOf(admin.ShowCache),
	typesOf(admin.Upgrade),
	typesOf(admin.TraceName), typesOf(admin.ListAnchors), typesOf(admin.ListNegative), typesOf(admin.AddNegative),
	typesOf(admin.RemoveNegative), typesOf(admin.ListForwards), typesOf(admin.AddForwards), typesOf(admin.RemoveForwards),
	typesOf(admin.StartPortal), typesOf(admin.StopPortal), typesOf(admin.ListUpstreams), typesOf(admin.ShowTop),
	typesOf(admin.StartDrain), typesOf(admin.StopDrain), typesOf(admin.ListRules), typesOf(admin.AddRule), typesOf(admin.RemoveRule),
	typesOf(admin.StartLog), typesOf(admin.StopLog),
	typesOf(admin.Why), typesOf(admin.SearchHistory), typesOf(admin.EraseHistory), typesOf(admin.SetPassword), typesOf(admin.SetToken),
	typesOf(admin.AddNegativeFleet), typesOf(admin.RemoveNegativeFleet),
}

type commandTypes struct {
	name     string
	describe func(d description, place string)
}

func typesOf[In, Out any](command admin.Command[In, Out]) commandTypes {
	return commandTypes{string(command), func(d description, place string) {
		describeJSON(d, place+" request", func(w io.Writer, in In) error { return json.NewEncoder(w).Encode(in) })
		describeJSON(d, place+" reply", admin.Encode[Out])
	}}
}

func (d description) dohRoutes(r resolver) {
	query, err := new(dns.Msg).SetQuestion("www.example.", dns.TypeA).Pack()
	check(d.T, err)
	for _, kind := range []string{"http", "https"} {
		for form, req := range map[string]request{
			"?dns=": {method: http.MethodGet, path: listener.DoHPath + "?dns=" + base64.RawURLEncoding.EncodeToString(query)},
			"":      {http.MethodPost, listener.DoHPath, "application/dns-message", string(query)},
		} {
			got := r.send(kind, req)
			d.addf("route %s %s %s%s gives %d %s", kind, req.method, listener.DoHPath, form, got.status, got.mediaType)
		}
	}
}
