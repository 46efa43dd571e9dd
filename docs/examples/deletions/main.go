// Command deletions prints who deleted what in the last day, using the current kubeconfig.
package main

import (
	"context"
	"fmt"
	"log"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/clientcmd"

	"kubeaudits.io/kube-audits/pkg/generated/clientset/versioned"
	"kubeaudits.io/kube-audits/pkg/printable"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	config, err := clientcmd.NewNonInteractiveDeferredLoadingClientConfig(clientcmd.NewDefaultClientConfigLoadingRules(), nil).ClientConfig()
	if err != nil {
		return err
	}
	client, err := versioned.NewForConfig(config)
	if err != nil {
		return err
	}
	// Without a start time, a list is only the newest 500 matches.
	options := metav1.ListOptions{FieldSelector: "since=24h,verb=delete,result=success", Limit: 500}
	for {
		page, err := client.AuditsV1().KubernetesAudits().List(ctx, options)
		if err != nil {
			return err
		}
		for _, record := range page.Items {
			if target := record.ObjectRef; target != nil {
				// Whoever made the request chose this text, so it could hold escape sequences.
				fmt.Println(printable.Line(fmt.Sprintf("%s: %s deleted %s %s/%s",
					record.Cluster, record.User.Username, target.Resource, target.Namespace, target.Name)))
			}
		}
		// A page can be short and still not be the last.
		if options.Continue = page.Continue; options.Continue == "" {
			return nil
		}
	}
}
