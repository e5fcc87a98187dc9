package resolver_test

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const apiListing = "docs/api.txt"

func TestTheLibraryExportsWhatItPromises(t *testing.T) {
	text, err := os.ReadFile(filepath.Join("..", apiListing))
	if err != nil {
		t.Fatal(err)
	}
	promised := slices.DeleteFunc(strings.Split(string(text), "\n"), func(line string) bool { return line == "" || line[0] == '#' })
	var exported []string
	for _, pkg := range []string{"cache", "dnsenc", "dnswire", "resolver", "server", "trustanchors", "validator"} {
		exported = append(exported, exportsOf(t, pkg)...)
	}
	for _, line := range promised {
		if !slices.Contains(exported, line) {
			t.Errorf("programs may rely on this, and it has gone or changed: %s", line)
		}
	}
	for _, line := range exported {
		if !slices.Contains(promised, line) {
			t.Errorf("unexport this, or promise it in %s: %s", apiListing, line)
		}
	}
}

// An api describes the exported names, fields and methods of a package, one a line.
type api struct {
	pkg   string
	lines []string
}

func exportsOf(t *testing.T, pkg string) []string {
	a := api{pkg: pkg}
	paths, _ := filepath.Glob(filepath.Join("..", pkg, "*.go")) // fails only for a malformed pattern
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for _, decl := range file.Decls {
			switch decl := decl.(type) {
			case *ast.FuncDecl:
				a.addFunc(decl)
			case *ast.GenDecl:
				a.addGroup(decl)
			}
		}
	}
	return a.lines
}

// add takes a name such as "Config.Port" only if each part of it is exported.
func (a *api) add(name string, words ...string) {
	if !slices.ContainsFunc(strings.Split(name, "."), func(part string) bool { return !token.IsExported(part) }) {
		words = slices.DeleteFunc(words, func(word string) bool { return word == "" })
		a.lines = append(a.lines, fmt.Sprintf("%s.%s %s", a.pkg, name, strings.Join(words, " ")))
	}
}

func (a *api) addFunc(f *ast.FuncDecl) {
	if f.Recv == nil {
		a.add(f.Name.Name, spell(f.Type))
		return
	}
	receiver := spell(f.Recv.List[0].Type)
	a.add(strings.TrimPrefix(receiver, "*")+"."+f.Name.Name, "method of", receiver, spell(f.Type))
}

func (a *api) addGroup(group *ast.GenDecl) {
	var given *ast.ValueSpec // a bare constant repeats the one before
	for i, spec := range group.Specs {
		switch spec := spec.(type) {
		case *ast.TypeSpec:
			a.addType(spec)
		case *ast.ValueSpec:
			if spec.Values != nil || group.Tok == token.VAR {
				given = spec
			}
			for j, name := range spec.Names {
				value := ""
				if group.Tok == token.CONST {
					value = "= " + strings.ReplaceAll(spell(given.Values[j]), "iota", strconv.Itoa(i))
				}
				a.add(name.Name, group.Tok.String(), spell(given.Type), value)
			}
		}
	}
}

func (a *api) addType(spec *ast.TypeSpec) {
	s, ok := spec.Type.(*ast.StructType)
	if !ok {
		a.add(spec.Name.Name, "type", spell(spec.Type)) // an interface is one line, so it cannot grow unseen
		return
	}
	a.add(spec.Name.Name, "type struct")
	for _, field := range s.Fields.List {
		fieldType, tag := spell(field.Type), ""
		if field.Tag != nil {
			tag = field.Tag.Value
		}
		if field.Names == nil {
			a.add(spec.Name.Name+"."+fieldType[strings.LastIndexAny(fieldType, "*.")+1:], "embedded", fieldType, tag)
		}
		for _, name := range field.Names {
			a.add(spec.Name.Name+"."+name.Name, "field", fieldType, tag)
		}
	}
}

// spell writes an expression without the names of parameters, on which no caller can depend.
func spell(expr ast.Expr) string {
	if expr == nil {
		return ""
	}
	for node := range ast.Preorder(expr) {
		if f, ok := node.(*ast.FuncType); ok {
			dropNames(f.Params)
			dropNames(f.Results)
		}
	}
	return types.ExprString(expr)
}

func dropNames(list *ast.FieldList) {
	if list == nil {
		return
	}
	var bare []*ast.Field
	for _, field := range list.List {
		bare = append(bare, slices.Repeat([]*ast.Field{{Type: field.Type}}, max(len(field.Names), 1))...)
	}
	list.List = bare
}
