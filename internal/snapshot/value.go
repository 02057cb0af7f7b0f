package snapshot

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
)

// Codec writes and reads one value at a time, with the checks of a snapshot. A value is JSON unless
// it is binary: a []byte, or a string that is not UTF-8.
type Codec[V any] struct {
	doubtful bool
	// Lacks, if set, is told of each stored field that Decode passes over, since the type has none of that name.
	Lacks func(field string)
}

// NewCodec refuses a type whose values can never come back.
func NewCodec[V any]() (Codec[V], error) {
	c, err := checkType[V](false)
	if err == nil && !c.doubtful { // no method of the user's gets to see the zero value
		_, err = json.Marshal(new(V))
	}
	if err == nil && !c.doubtful && c.badMap != nil { // which Go 1.27 finds out only once it has an entry
		err = &json.UnsupportedTypeError{Type: c.badMap}
	}
	return Codec[V]{doubtful: c.doubtful}, err
}

// Encode refuses a value that would not come back. The data shares no memory with it.
func (c Codec[V]) Encode(v V) (data []byte, binary bool, err error) {
	if raw, ok := any(&v).(*[]byte); ok {
		return bytes.Clone(*raw), true, nil
	} else if _, raw := splitBinary(&v); raw != nil {
		return raw, true, nil
	}
	var text bytes.Buffer
	if err := lineEncoder[V](&text)(&v); err != nil {
		return nil, false, err
	}
	if data = text.Bytes()[:text.Len()-1]; !c.doubtful && !suspect(data) {
		return data, false, nil
	}
	back, err := Codec[V]{}.Decode(data, false)
	if err != nil {
		return nil, false, cannotRead(err)
	} else if err := compare(reflect.ValueOf(&v).Elem(), reflect.ValueOf(&back).Elem()); err != nil {
		return nil, false, fmt.Errorf("it would not come back as it is: value%w", err)
	}
	return data, false, nil
}

// Decode refuses data of another type. The value shares no memory with it.
func (c Codec[V]) Decode(data []byte, binary bool) (v V, err error) {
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
	for i := 0; c.Lacks != nil && i < len(r.lacking); i++ {
		c.Lacks(r.lacking[i])
	}
	return lenient, nil
}
