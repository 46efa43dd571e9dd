package record

import (
	"fmt"

	"k8s.io/apimachinery/pkg/util/validation"
)

// ValidateCluster checks a cluster name. It has to be a label value, because every record carries it as one.
func ValidateCluster(name string) error {
	if name == "" || len(validation.IsValidLabelValue(name)) > 0 {
		return fmt.Errorf("invalid cluster name %.80q: use 1 to 63 letters, digits, '-', '_' or '.', with a letter or digit at each end", name)
	}
	return nil
}
