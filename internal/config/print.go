package config

import (
	"fmt"
	"io"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// hiddenQuery is printed for the query of a URL, which may hold a token.
const hiddenQuery = "?HIDDEN"

// Print writes the struct that settings points to as YAML that reads back to the same values, but for
// tokens and the queries of URLs.
func Print(w io.Writer, settings any) error { return encode(w, nodeOf(reflect.ValueOf(settings))) }

// Changes returns what [Print] would write, less each setting that has its default.
func Changes(c *Config) (string, error) {
	var text strings.Builder
	err := encode(&text, without(nodeOf(reflect.ValueOf(c)), nodeOf(reflect.ValueOf(Default()))))
	return text.String(), err
}

// without returns a section less the settings that have the same value in another.
func without(section, other *yaml.Node) *yaml.Node {
	rest := &yaml.Node{Kind: yaml.MappingNode}
	for pair := range slices.Chunk(section.Content, 2) {
		key, value := pair[0], pair[1]
		for usual := range slices.Chunk(other.Content, 2) {
			switch {
			case usual[0].Value != key.Value:
			case reflect.DeepEqual(value, usual[1]):
				value = nil
			case value.Kind == yaml.MappingNode:
				value = without(value, usual[1])
			}
		}
		if value != nil {
			rest.Content = append(rest.Content, key, value)
		}
	}
	return rest
}

func encode(w io.Writer, n *yaml.Node) error {
	encoder := yaml.NewEncoder(w)
	encoder.SetIndent(2)
	if err := encoder.Encode(n); err != nil {
		return err
	}
	return encoder.Close()
}

func nodeOf(v reflect.Value) *yaml.Node {
	v = reflect.Indirect(v)
	if list, ok := reflect.TypeAssert[List](v); ok && !list.Subdomains { // as release 0.1.0 printed it
		v = reflect.ValueOf(list.Source)
	}
	switch {
	case isSection(v.Type()):
		n := &yaml.Node{Kind: yaml.MappingNode}
		for _, f := range fieldsOf(v.Type()) {
			if field := v.FieldByIndex(f.Index); field.Kind() != reflect.Pointer || !field.IsNil() {
				n.Content = append(n.Content, textNode(keyOf(f)), nodeOf(field))
			}
		}
		return n
	case v.Kind() == reflect.Slice:
		n := &yaml.Node{Kind: yaml.SequenceNode}
		for i := range v.Len() {
			n.Content = append(n.Content, nodeOf(v.Index(i)))
		}
		return n
	}
	switch value := v.Interface().(type) {
	case time.Duration:
		return textNode(FormatDuration(value))
	case netip.AddrPort:
		return textNode(string(value.AppendTo(nil))) // empty if there is none
	case string:
		if address, _, found := strings.Cut(value, "?"); found && strings.HasPrefix(value, "https://") {
			value = address + hiddenQuery
		}
		return textNode(value)
	case fmt.Stringer:
		return textNode(fmt.Sprint(value))
	default:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: fmt.Sprint(value)}
	}
}

func textNode(text string) *yaml.Node {
	n := new(yaml.Node)
	n.SetString(text)
	return n
}
