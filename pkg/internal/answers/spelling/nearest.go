package spelling

import "strings"

// longest is the most of a word that is compared.
const longest = 128

// Nearest returns the known word that takes the fewest slips of the finger to be typed so, if that is at most
// slips. Letter case does not count. Of equally near words, it takes the first.
func Nearest(typed string, known []string, slips int) (nearest string, found bool) {
	typed = strings.ToLower(typed)
	for _, word := range known {
		if word == "" || len(word) > longest || len(word) > len(typed)+slips || len(typed) > len(word)+slips {
			continue
		}
		if d := distance(typed, strings.ToLower(word)); d <= slips {
			nearest, found, slips = word, true, d-1
		}
	}
	return nearest, found
}

// distance counts the bytes that are added, left out, replaced or swapped with the next.
func distance(a, b string) int {
	older, before, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, before, row = before, row, older
		row[0] = i + 1
		for j := range len(b) {
			row[j+1] = min(before[j+1], row[j], before[j]) + 1
			if a[i] == b[j] {
				row[j+1] = before[j]
			} else if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
