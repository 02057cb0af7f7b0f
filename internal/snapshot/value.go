package snapshot

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
)

// Codec writes and reads one value at a time, with the checks of a snapshot. A value is JSON unless
// it is binary: a []byte, or a string that is not UTF-8.
type Codec[V any] struct{ doubtful bool }

// NewCodec refuses a type whose values can never come back.
func NewCodec[V any]() (Codec[V], error) {
	c, err := checkType[V](false)
	if err == nil && !c.doubtful { // no method of the user's gets to see the zero value
		_, err = json.Marshal(new(V))
	}
	return Codec[V]{c.doubtful}, err
}

// Encode refuses a value that would not come back. The data shares no memory with it.
func (c Codec[V]) Encode(v V) (data []byte, binary bool, err error) {
	if raw, ok := any(&v).(*[]byte); ok {
		return bytes.Clone(*raw), true, nil
	} else if _, raw := splitBinary(&v); raw != nil {
		return raw, true, nil
	}
	data, err = json.Marshal(&v)
	if err != nil || !c.doubtful && !bytes.Contains(data, []byte(`\ufffd`)) { // as in Write
		return data, false, err
	}
	back, err := c.Decode(data, false)
	if err != nil {
		return nil, false, fmt.Errorf("it would not come back; does a type marshal itself, but not unmarshal? %w", err)
	} else if err := compare(reflect.ValueOf(&v).Elem(), reflect.ValueOf(&back).Elem()); err != nil {
		return nil, false, fmt.Errorf("it would not come back as it is: value%w", err)
	}
	return data, false, nil
}

// Decode refuses data of another type. The value shares no memory with it.
func (Codec[V]) Decode(data []byte, binary bool) (v V, err error) {
	if raw, ok := any(&v).(*[]byte); ok {
		*raw = bytes.Clone(data)
		return v, nil
	}
	t := reflect.TypeFor[V]()
	if binary && t.Kind() == reflect.String {
		reflect.ValueOf(&v).Elem().SetString(string(data))
		return v, nil
	}
	data = bytes.Trim(bytes.TrimPrefix(data, []byte("\ufeff")), " \t\r\n")
	if string(data) == "null" { // which encoding/json reads as any type's zero value
		if zero, _ := json.Marshal(&v); string(zero) != "null" {
			return v, fmt.Errorf("null is no %s", t)
		}
	}
	strict := json.NewDecoder(bytes.NewReader(data))
	strict.DisallowUnknownFields()
	if strict.Decode(&v) == nil && strict.InputOffset() == int64(len(data)) {
		return v, nil
	}
	var lenient, none V
	r := relations{filled: map[reflect.Type][]int{}}
	if err := json.Unmarshal(data, &lenient); err != nil {
		return none, err
	} else if err := r.checkRelated(t, data); err != nil {
		return none, err
	}
	if r.noteFilled(reflect.ValueOf(&lenient)); len(r.filled) == 0 && r.verdict() != nil { // any filled struct shows that the types are related
		return none, r.verdict()
	}
	return lenient, nil
}
