package record

import (
	"net/netip"
	"strings"
)

// ParseAddress reads a source IP in any spelling: also in brackets, with a zone or with a port.
// It returns IPv4 mapped into IPv6, so that both spellings of one address are equal.
func ParseAddress(text string) (netip.Addr, bool) {
	address, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"))
	if err != nil {
		withPort, err := netip.ParseAddrPort(text)
		if err != nil {
			return netip.Addr{}, false
		}
		address = withPort.Addr()
	}
	return netip.AddrFrom16(address.As16()), true
}
