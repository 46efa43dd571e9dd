package engine

import (
	"net"
)

// FreePort returns a loopback port that is not in use. It leaves the port in TCP's TIME_WAIT, so that for about
// a minute the kernel gives it to nobody else, while a server that asks for it with SO_REUSEADDR, as is usual, gets it.
func FreePort() (int, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	address := listener.Addr().(*net.TCPAddr)
	client, err := net.DialTCP("tcp", nil, address)
	if err != nil {
		return 0, err
	}
	defer client.Close()
	server, err := listener.AcceptTCP()
	if err != nil {
		return 0, err
	}
	defer server.Close()
	// The side that ends first is the one that waits.
	return address.Port, server.CloseWrite()
}
