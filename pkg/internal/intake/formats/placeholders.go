package formats

import (
	"regexp"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// Tables write something into a cell that has no value. A sign is next to never a real value, but a word may be one:
// a Service has the clusterIP None, and a user may be called nan.
var (
	placeholderSigns = []string{"-", "–", "—", "--", "n/a", "#n/a", `\n`, "(empty)", "(null)", "(blank)", "(none)", "<nil>", "<null>", "<none>", "<na>", "<no value>"}
	placeholderWords = []string{"", "null", "none", "nan", "nil", "undefined"}

	endsInIndex = regexp.MustCompile(`(^|[^\pL\d])\d+\]?$`)
)

// IsPlaceholder reports whether a table may have written this text in place of nothing.
func IsPlaceholder(text string) bool {
	return isOneOf(text, placeholderSigns) || isOneOf(text, placeholderWords)
}

func isOneOf(text string, list []string) bool {
	return slices.ContainsFunc(list, func(entry string) bool { return len(entry) == len(text) && strings.EqualFold(entry, text) })
}

func isEmptyCell(value string) bool {
	return value == "null" || strings.HasPrefix(value, `"`) && len(value) < 16 && IsPlaceholder(jsonscan.Text(value))
}

// dropPlaceholders empties the cells of a row that stand for nothing. An event that was never a row is left alone.
func (m *mending) dropPlaceholders(parts []*part) {
	m.tabular = slices.ContainsFunc(parts, func(p *part) bool { return len(p.flat) > 0 || p.nests && p.value != "null" && isEmptyCell(p.value) })
	if !m.tabular {
		return
	}
	m.placeholders = map[string]int{}
	parts = slices.DeleteFunc(slices.Clone(parts), (*part).isBody)
	path := ""
	for _, p := range parts {
		if p.name == "requestURI" {
			path, _, _ = strings.Cut(jsonscan.Text(p.value), "?")
			path += "/"
		}
		for _, cell := range append(fields{{p.name, p.value}}, p.flat...) {
			if isEmptyCell(cell.value) && !isEmptyReason(cell) {
				m.placeholders[cell.value]++
			}
		}
	}
	for _, p := range parts {
		if isEmptyCell(p.value) {
			p.value = ""
		}
		p.flat = slices.DeleteFunc(p.flat, func(cell field) bool {
			text := jsonscan.Text(cell.value)
			// The path of the request confirms the name of an object. A user's name may be a word that is no other cell's.
			isName := p.name == "objectRef" && strings.Contains(path, "/"+text+"/") && !same(cell.name, "subresource") ||
				p.name == "user" && same(cell.name, "username") && slices.Contains(placeholderWords, text) && m.placeholders[cell.value] == 1
			return isEmptyCell(cell.value) && !isEmptyReason(cell) && (text == "" || !isName)
		})
	}
}

// isEmptyReason is true of the one empty text that kube-apiserver writes outside of bodies.
func isEmptyReason(cell field) bool {
	return cell.value == `""` && strings.HasPrefix(cell.name, "authorization") && strings.HasSuffix(cell.name, "reason")
}

// filledCells returns the cells of a body that have a value. The rest of the row shows what its placeholder is.
// With keepEntries, the entries of lists all stay.
func (m *mending) filledCells(cells fields, keepEntries bool) fields {
	if !slices.ContainsFunc(cells, func(cell field) bool { return !isEmptyCell(cell.value) }) && (len(m.placeholders) > 0 || len(cells) > 1) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(cells), func(cell field) bool {
		if !isEmptyCell(cell.value) {
			return false
		}
		if endsInIndex.MatchString(cell.name) {
			return !keepEntries && m.placeholders[cell.value] > 0
		}
		return m.placeholders[cell.value] > 0 || isOneOf(jsonscan.Text(cell.value), placeholderSigns)
	})
}
