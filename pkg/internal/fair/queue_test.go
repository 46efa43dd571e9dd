package fair

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
)

func TestNobodyTakesTheLastSeatsFromOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := NewQueue(2)
		seated := make(chan string, 100)
		ask := func(name string, c Caller) (leave func()) {
			ctx, cancel := context.WithCancel(t.Context())
			go func() {
				if leave, err := q.Enter(ctx, c); err == nil {
					seated <- name
					<-ctx.Done()
					leave()
				}
			}()
			synctest.Wait()
			return cancel
		}
		expect := func(want ...string) {
			t.Helper()
			var got []string
			for synctest.Wait(); len(seated) > 0; {
				got = append(got, <-seated)
			}
			if !slices.Equal(got, want) {
				t.Errorf("seated %q, want %q", got, want)
			}
		}
		a1, a2, a3, _ := ask("a1", User("a")), ask("a2", User("a")), ask("a3", User("a")), ask("a4", User("a"))
		expect("a1", "a2")
		b1, _, c1, d1 := ask("b1", User("b")), ask("b2", User("b")), ask("c1", User("c")), ask("d1", User("alerts"))
		expect("b1", "c1")
		alerts := ask("alerts", Server("alerts"))
		expect("alerts")
		alerts()
		a1()
		expect("d1")
		a3()
		b1()
		expect("b2")
		c1()
		d1()
		expect()
		a2()
		expect("a4")
	})
}
