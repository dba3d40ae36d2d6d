package compare

import (
	"encoding/json"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// exported returns the type of every exported name, field and method in the
// packages that a database's user imports, as the module in dir sees them.
func exported(t *testing.T, dir string) map[string]string {
	paths := []string{goleveldb + "/leveldb"}
	for name := range strings.FieldsSeq("opt util iterator errors filter comparer storage") {
		paths = append(paths, paths[0]+"/"+name)
	}
	archives := map[string]string{}
	listing := json.NewDecoder(strings.NewReader(run(t, dir, "go", append([]string{"list", "-mod=mod", "-export", "-json=ImportPath,Export"}, paths...)...)))
	for listing.More() {
		var p struct{ ImportPath, Export string }
		must(t, listing.Decode(&p))
		archives[p.ImportPath] = p.Export
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(archives[path]) })
	names := map[string]string{}
	for _, path := range paths {
		p, err := compiled.Import(path)
		must(t, err)
		for _, name := range p.Scope().Names() {
			if object := p.Scope().Lookup(name); object.Exported() {
				describe(names, p.Name()+"."+name, object)
			}
		}
	}
	return names
}

func describe(names map[string]string, name string, object types.Object) {
	names[name] = shape(object.Type())
	if _, ok := object.(*types.TypeName); !ok {
		return
	}
	receiver := object.Type()
	if !types.IsInterface(receiver) {
		receiver = types.NewPointer(receiver)
	}
	for method := range types.NewMethodSet(receiver).Methods() {
		if method.Obj().Exported() {
			names[name+"."+method.Obj().Name()] = shape(method.Type())
		}
	}
	if s, ok := object.Type().Underlying().(*types.Struct); ok {
		for field := range s.Fields() {
			if field.Exported() {
				names[name+"."+field.Name()] = shape(field.Type())
			}
		}
	}
}

// shape spells a type without the names of parameters and of private types.
func shape(t types.Type) string {
	if named, ok := t.(*types.Named); ok && named.Obj().Pkg() != nil && !named.Obj().Exported() {
		return "private"
	}
	signature, ok := t.(*types.Signature)
	if !ok {
		return t.String()
	}
	text := "func"
	for _, list := range []*types.Tuple{signature.Params(), signature.Results()} {
		for v := range list.Variables() {
			text += " " + v.Type().String()
		}
		text += ";"
	}
	return text
}

func TestEveryExportedName(t *testing.T) {
	ours, last := exported(t, "../goleveldb"), exported(t, ".")
	if len(last) < 400 {
		t.Fatalf("only %d names were found in goleveldb", len(last))
	}
	for name, want := range last {
		if ours[name] != want {
			t.Errorf("%s is %q, and %q in goleveldb", name, ours[name], want)
		}
	}
	old := t.TempDir()
	must(t, os.WriteFile(filepath.Join(old, "go.mod"), []byte("module old\ngo 1.26\nrequire "+goleveldb+" v1.0.0\n"), 0o644))
	for name := range exported(t, old) {
		// CacherFunc was a type then, and is a function now.
		if ours[name] == "" && !strings.HasPrefix(name, "opt.CacherFunc.") {
			t.Errorf("%s of v1.0.0 is missing", name)
		}
	}
}
