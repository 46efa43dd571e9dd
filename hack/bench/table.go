package main

import (
	"fmt"
	"strings"
)

// target judges a value, and says how.
type target func(value float64) string

func verdict(rule string, met bool) string {
	if met {
		return rule + ": met"
	}
	return rule + ": **missed**"
}

func atMost(bound float64) target {
	return func(value float64) string { return verdict(fmt.Sprint("≤ ", bound), value <= bound) }
}

func atLeast(bound float64) target {
	return func(value float64) string { return verdict(fmt.Sprint("≥ ", bound), value >= bound) }
}

func printRow(cells ...string) {
	fmt.Println("| " + strings.Join(cells, " | ") + " |")
}

func printHeader() {
	printRow("Measure", "kube-audits", "VictoriaLogs", "Ratio", "Target")
	fmt.Println("|---|--:|--:|--:|---|")
}

func number(value float64) string {
	if value < 100 {
		return fmt.Sprintf("%.1f", value)
	}
	return fmt.Sprintf("%.0f", value)
}

func printRatio(name string, ours, peer float64, t target) {
	printRow(name, number(ours), number(peer), fmt.Sprintf("%.2f", ours/peer), t(ours/peer))
}

func printAlone(name string, value float64, t target) {
	printRow(name, number(value), "", "", t(value))
}

func noTarget(float64) string { return "" }

func printAgainstItself(name string, value float64, baseName string, base float64, t target) {
	printRow(name, fmt.Sprintf("%s (%s: %s)", number(value), baseName, number(base)), "", fmt.Sprintf("%.2f", value/base), t(value/base))
}

func printMemory(name string, peaks []float64, peer string) {
	printRow(name, fmt.Sprintf("%.0f (ClickHouse: %.0f)", peaks[0], peaks[1]), peer, "", atMost(300)(peaks[0]))
}
