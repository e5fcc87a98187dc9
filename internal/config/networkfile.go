package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/sys/textfile"
)

// networkFile returns the file that an item of a list of networks stands for, if it does. With a space
// after the colon YAML makes a section of "file:NAME", which means the same.
func networkFile(item *yaml.Node, list setting) (name string, ok bool) {
	switch {
	case !takesNetworks(list):
		return "", false
	case item.Kind == yaml.MappingNode && len(item.Content) == 2 && item.Content[0].Value == "file":
		return item.Content[1].Value, true
	}
	name, ok = strings.CutPrefix(item.Value, "file:")
	return strings.TrimSpace(name), ok
}

func takesNetworks(list setting) bool {
	item := list.value.Type().Elem()
	return item == reflect.TypeFor[Grant]() || item == reflect.TypeFor[netip.Prefix]() || strings.HasPrefix(list.tag.Get("is"), "network")
}

// appendNetworks adds the entries of a file to a list. Each is held to the rules for an item.
func (d *decoder) appendNetworks(list setting, name string) error {
	path, err := parsePath(name, d.dir)
	if err != nil || path == "" {
		return cmp.Or(err, errors.New(`write a file's name after "file:"`))
	}
	text, err := d.read(Input{path: path})
	if err != nil {
		return err
	}
	if strings.TrimSpace(string(text)) == "" { // which is what a failed export leaves
		return fmt.Errorf("%s is empty; if it is meant to list no network, put a # comment in it", path)
	}
	entry := setting{list.key, reflect.New(list.value.Type().Elem()).Elem(), list.tag}
	before, number := list.value.Len(), 0
	for line := range strings.Lines(string(text)) {
		number++
		line, _, _ = strings.Cut(line, "#")
		line = strings.Trim(line, " \t\n,;")
		if line == "" {
			continue
		}
		d.values++
		if d.values > maxValues {
			return fmt.Errorf("with %s, the settings have more than %d values", path, maxValues)
		}
		entry.value.SetZero()
		if err := setNetwork(entry, line); err != nil {
			d.mistakes = append(d.mistakes, errorAt(fmt.Sprintf("%s:%d", path, number), list.key, err))
		}
		if d.stopped() {
			return nil
		}
		list.value.Set(reflect.Append(list.value, entry.value))
	}
	if list.value.Len() == before && entry.value.Kind() == reflect.String { // an empty list may stand for everybody
		list.value.Set(reflect.Append(list.value, reflect.ValueOf(access.None)))
	}
	return nil
}

func setNetwork(entry setting, line string) error {
	const longest = 300 // "key" and a name
	if len(line) > longest || strings.HasPrefix(line, "file:") {
		return fmt.Errorf("%.40q is not a network; write one a line", line)
	}
	err := setScalar(entry, line, "")
	if err != nil && strings.ContainsAny(line, " \t,;") {
		err = fmt.Errorf("%q is not a network; write one a line, and begin a comment with #", line)
	}
	return cmp.Or(textfile.Stray(line), err)
}
