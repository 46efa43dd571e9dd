#!/usr/bin/env bash
# Generates deepcopy, OpenAPI and the clientset from pkg/apis, in the tree given (default: this one).
set -euo pipefail
source "$(dirname "$0")/lib.sh"

bin=$(build_module generators "$ROOT/hack/tools" tool)
module=kubeaudits.io/kube-audits
api=$module/pkg/apis/audits/v1
cd "${1:-$ROOT}"

rm -rf pkg/generated pkg/apis/audits/v1/zz_generated.*
"$bin/deepcopy-gen" --go-header-file /dev/null --output-file zz_generated.deepcopy.go "$api"

upstream=(k8s.io/apimachinery/pkg/{apis/meta/v1,runtime,version,api/resource} k8s.io/api/authentication/v1)
"$bin/openapi-gen" --go-header-file /dev/null --report-filename /dev/null \
  --output-dir pkg/generated/openapi --output-pkg "$module/pkg/generated/openapi" \
  --output-file zz_generated.openapi.go --output-model-name-file zz_generated.model_name.go \
  "${upstream[@]/#/--readonly-pkg=}" "${upstream[@]}" "$api"

"$bin/client-gen" --go-header-file /dev/null --clientset-name versioned \
  --input-base "$module/pkg/apis" --input audits/v1 \
  --output-dir pkg/generated/clientset --output-pkg "$module/pkg/generated/clientset"

# A released interface cannot gain methods without breaking the programs that implement it. So the
# getters of later resources are only on the clients themselves, real and fake.
client=pkg/generated/clientset/versioned/typed/audits/v1/audits_client.go
grep -vE '^[[:space:]]+(Namespace)?Audit(Changes|Checks|Findings|Rights|Traces)Getter$' "$client" >"$client.new"
mv "$client.new" "$client"
