package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// A syntaxError is text that is not one YAML document.
type syntaxError struct {
	line    int
	problem string
}

// parseYAML returns the root of the one document in text.
func parseYAML(text []byte) (*yaml.Node, *syntaxError) {
	root := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!null", Line: 1}
	for parser := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var doc yaml.Node
		switch err := parser.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, explainSyntax(string(text), err)
		case isNull(doc.Content[0]):
		case !isNull(root):
			return nil, &syntaxError{doc.Line, `a second YAML document begins here; remove the "---" and join the two`}
		default:
			root = doc.Content[0]
		}
	}
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

var (
	parserMessage = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	bareIPv6      = regexp.MustCompile(`(^|[^"'/])\[[0-9a-fA-F]*:[0-9a-fA-F:.]*\]:\d`)
	comment       = regexp.MustCompile(`(^|\s)#.*`)

	quotedBackslash = regexp.MustCompile(`"[^"]*\\`)
	aboutEscapes    = regexp.MustCompile(`escape|hexdecimal`)
)

const backslashAdvice = `within double quotes, YAML takes "\" for an escape; use single quotes, as 'C:\sotto\state'`

// explainSyntax looks for the usual causes of a syntax error. The parser names the line where the
// enclosing construct began, or none, and speaks of its own grammar.
func explainSyntax(text string, err error) *syntaxError {
	m := parserMessage.FindStringSubmatch(err.Error())
	reported, _ := strconv.Atoi(m[1]) // zero if there is none
	for i, line := range strings.Split(text, "\n") {
		code := comment.ReplaceAllString(line, "")
		indent := code[:len(code)-len(strings.TrimLeft(code, " \t"))]
		switch {
		case !utf8.ValidString(line):
			return &syntaxError{i + 1, "this line is not UTF-8; save the file as UTF-8"}
		case strings.ContainsFunc(line, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }):
			return &syntaxError{i + 1, "this line holds a control character; remove it"}
		case strings.Contains(code, "\u00a0"):
			return &syntaxError{i + 1, "this line holds a no-break space, as text from a web page may; type it again"}
		case strings.HasPrefix(code, "```"):
			return &syntaxError{i + 1, "this is a Markdown fence; remove the line"}
		case i+1 < reported:
		case strings.Trim(indent, " ") != "":
			return &syntaxError{i + 1, "YAML does not allow tabs in indentation; use spaces"}
		case quotedBackslash.MatchString(code) && aboutEscapes.MatchString(m[2]):
			return &syntaxError{i + 1, backslashAdvice}
		case bareIPv6.MatchString(code):
			return &syntaxError{i + 1, `YAML takes "[" for the start of a list; put an IPv6 address in quotes, as "[::1]:53"`}
		}
	}
	return &syntaxError{max(reported, 1), fmt.Sprintf("not valid YAML from here on (%s); check indentation, brackets and quotes", m[2])}
}
