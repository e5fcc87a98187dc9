package compatibility

import (
	"encoding"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
)

func (d description) settings() {
	d.section("serve ", reflect.TypeFor[config.Config]())
	d.section("auth ", reflect.TypeFor[config.Auth]())
	_, err := config.Load(config.Sources{Getenv: func(name string) string {
		d.addf("variable %s", name)
		return ""
	}})
	check(d.T, err)
}

func (d description) section(prefix string, section reflect.Type) {
	for field := range section.Fields() {
		if key := field.Tag.Get("yaml"); key != "" {
			d.setting(prefix+key, field.Type, field.Tag)
		}
	}
}

// setting marks a list with [] after its key.
func (d description) setting(key string, t reflect.Type, tag reflect.StructTag) {
	isText := reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
	switch {
	case t.Kind() == reflect.Pointer:
		d.setting(key, t.Elem(), tag)
	case t.Kind() == reflect.Slice && !isText:
		d.setting(key+"[]", t.Elem(), tag)
	case t.Kind() == reflect.Struct && !isText:
		d.section(key+".", t)
		if short := tag.Get("short"); short != "" {
			d.addf("setting %s may be just its %s", key, short)
		}
		if kind := tag.Get("is"); kind != "" {
			d.addf("setting %s takes %s", key, kind)
		}
	default:
		required := ""
		if tag.Get("required") != "" {
			required = ", and is required"
		}
		for _, value := range d.valuesOf(t, tag) {
			d.addf("setting %s takes %s%s", key, value, required)
		}
	}
}

// examples has a value for each type that reads its own text.
var examples = []string{
	"192.0.2.1", "192.0.2.1:53", "192.0.2.0/24", "tls://192.0.2.1#dns.example", "64MiB", "61440-61695", "key name",
	"3c:22:fb:01:02:03", "a-token-of-16-or-more", "nxdomain", "cname blocked.example",
}

// valuesOf says what a setting takes, without the name of a Go type, which no settings file shows.
func (d description) valuesOf(t reflect.Type, tag reflect.StructTag) (values []string) {
	zero := reflect.Zero(t)
	parser, isText := reflect.TypeAssert[encoding.TextUnmarshaler](reflect.New(t))
	switch {
	case tag.Get("oneof") != "":
		for word := range strings.FieldsSeq(tag.Get("oneof")) {
			values = append(values, strconv.Quote(word))
		}
	case tag.Get("is") != "":
		return strings.Fields(tag.Get("is"))
	case t == reflect.TypeFor[dnswire.Name]():
		return []string{"name"}
	case t == reflect.TypeFor[time.Duration]():
		return []string{"duration"}
	case isText:
		for _, example := range examples {
			if parser.UnmarshalText([]byte(example)) == nil {
				values = append(values, "the form "+strconv.Quote(example))
			}
		}
		if values == nil {
			d.Errorf("add a value of type %s to the examples", t)
		}
	case zero.CanInt(), zero.CanUint():
		return []string{"integer"}
	default:
		return []string{t.Kind().String()}
	}
	return values
}
