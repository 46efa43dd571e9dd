package query

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
)

// celField is a field of a record as filters see it.
type celField struct {
	celType *types.Type
	value   value
	// set is the result of has().
	set *Term
}

// celFields has the fields by their paths: those of the field table, and the rest of a record.
var celFields = sync.OnceValue(func() map[string]celField {
	status, hasStageTime := column("status"), apply(OpHasStageTime)
	extra := types.NewMapType(types.StringType, types.NewListType(types.StringType))
	all := map[string]celField{
		"requestURI":                textField(column("request_uri")),
		"sourceIPs":                 listField("source_ips"),
		"user.extra":                jsonField(column("user_extra"), extra),
		"impersonatedUser.uid":      textField(column("impersonated_uid")),
		"impersonatedUser.groups":   listField("impersonated_groups"),
		"impersonatedUser.extra":    jsonField(column("impersonated_extra"), extra),
		"objectRef.apiVersion":      textField(column("api_version")),
		"objectRef.uid":             textField(column("object_uid")),
		"objectRef.resourceVersion": textField(column("object_version")),
		"responseStatus.status":     textField(apply(OpText, member(status, "status"))),
		"responseStatus.reason":     textField(apply(OpText, member(status, "reason"))),
		"responseStatus.message":    textField(apply(OpText, member(status, "message"))),
		"responseStatus.details":    jsonField(member(status, "details"), types.DynType),
		"annotations":               jsonField(column("annotations"), types.NewMapType(types.StringType, types.StringType)),
		"requestObject":             jsonField(readable(column("request_object")), types.DynType),
		"responseObject":            jsonField(readable(column("response_object")), types.DynType),
		"authenticationMetadata":    jsonField(readable(column("authentication_metadata")), types.DynType),
		"additionalFields":          jsonField(readable(column("additional_fields")), types.DynType),
		"requestReceivedTimestamp":  {celType: types.TimestampType, value: scalar(kindTimestamp, always, column("time_us"))},
		"stageTimestamp":            {celType: types.TimestampType, value: scalar(kindTimestamp, hasStageTime, apply(OpStageTime))},
		"duration":                  {celType: types.DurationType, value: scalar(kindDuration, hasStageTime, column("duration_us"))},
	}
	for _, f := range Fields {
		switch stored := column(f.Column); f.Type {
		case Text:
			field := textField(stored)
			field.value.field = f
			all[f.Name] = field
		case TextList:
			all[f.Name] = listField(f.Column)
		case Code:
			all[f.Name] = celField{types.IntType, scalar(kindNumber, always, stored), not(apply(OpEqual, stored, constant(int64(0))))}
		}
	}
	return all
})

func textField(text *Term) celField {
	return celField{types.StringType, scalar(kindText, always, text), not(equalsText(text, ""))}
}

func listField(name string) celField {
	return celField{types.NewListType(types.StringType), textList(column(name)), exists(column(name), 0, always)}
}

func jsonField(json *Term, t *types.Type) celField {
	return celField{t, optionalJSON(json, t), and(not(equalsText(json, "")), not(equalsText(json, "{}")))}
}

// celNames returns the fields of a part of the record such as "user", or the variables for "".
func celNames(part string) []string {
	names := map[string]bool{}
	for path := range celFields() {
		switch first, rest, _ := strings.Cut(path, "."); part {
		case "":
			names[first] = true
		case first:
			names[rest] = true
		}
	}
	delete(names, "")
	return slices.Sorted(maps.Keys(names))
}

// partPrefix starts the type names of the parts of a record, which must differ from their variables.
const partPrefix = "record."

// recordTypes tells the type checker the fields of user, objectRef and the like.
type recordTypes struct {
	types.Provider
}

func (r recordTypes) FindStructType(name string) (*types.Type, bool) {
	if part, ok := strings.CutPrefix(name, partPrefix); ok && len(celNames(part)) > 0 {
		return types.NewTypeTypeWithParam(types.NewObjectType(name)), true
	}
	return r.Provider.FindStructType(name)
}

func (r recordTypes) FindStructFieldType(name, field string) (*types.FieldType, bool) {
	f, ok := celFields()[strings.TrimPrefix(name, partPrefix)+"."+field]
	return &types.FieldType{Type: f.celType}, ok
}

var celEnvironment = sync.OnceValues(func() (*cel.Env, error) {
	registry, err := types.NewRegistry()
	if err != nil {
		return nil, err
	}
	options := []cel.EnvOption{
		cel.CustomTypeProvider(recordTypes{registry}), cel.CrossTypeNumericComparisons(true), cel.ParserRecursionLimit(maxFilterDepth),
		declareSets(),
	}
	for _, name := range celNames("") {
		t := types.NewObjectType(partPrefix + name)
		if field, ok := celFields()[name]; ok {
			t = field.celType
		}
		options = append(options, cel.Variable(name, t))
	}
	return cel.NewEnv(options...)
})
