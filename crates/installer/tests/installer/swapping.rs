//! Swaps of files that fail halfway, and the modules that a swap must drop from the server's memory.

use plugindex_base::Diagnose;
use plugindex_installer::Request;
use serde_json::json;

use crate::lab::{BOTH_WAYS, Lab};

impl Lab {
    /// Writes the source of the path plugin `name`, which answers with the `NUMBER` of each of its two modules.
    fn write_parts(&self, name: &str, number: u8) {
        let entry = format!(
            "from . import inner\nNUMBER = {number}\ndef process_request(*_):\n    return [NUMBER, inner.NUMBER]\n"
        );
        self.plugin(name, "1.0.0")
            .edit("process_writes", "process_request")
            .file("__init__.py", entry)
            .file("inner.py", format!("NUMBER = {number}"));
    }

    /// Installs the path plugin in `src/NAME`, and declares a request trigger of that name.
    fn install_source(&self, name: &str) {
        let request = Request::install_with_folders(&[], None, [self.path(&format!("src/{name}"))]);
        self.installer().run(&request).unwrap();
        self.declare(name, &format!("{name} request:{name}"));
    }
}

#[test]
fn a_swap_that_fails_halfway_is_undone_and_leaves_nothing_to_finish() {
    for (servers_dir, flags) in BOTH_WAYS {
        let Some(mut lab) = Lab::new(servers_dir) else { return };
        for name in ["first", "second"] {
            lab.write_parts(name, 1);
            lab.install_source(name);
        }
        lab.deploy(flags);
        let on_disk =
            |lab: &Lab| ["first", "second"].map(|name| lab.files(&format!("{servers_dir}/{name}")));
        let before = on_disk(&lab);
        for name in ["first", "second"] {
            lab.write_parts(name, 2);
            lab.write(&format!("src/{name}/added.txt"), "");
        }

        // Once the plugins are proved, the last file of the swap becomes impossible to move.
        let records = lab.path(&format!("{servers_dir}/.plugindex"));
        let proxy = lab.behind(move |request, forward| {
            if request.text().contains(r#""task":"hold""#) {
                let staged = records.join("staging/second/__init__.py");
                let _ = std::fs::remove_file(&staged).and_then(|()| std::fs::create_dir(staged));
                for inbox in std::fs::read_dir(records.join("work")).into_iter().flatten() {
                    let _ =
                        std::fs::remove_file(inbox.unwrap().path().join("new/second/__init__.py"));
                }
            }
            forward()
        });
        let error = lab.deploy_from("db", flags).unwrap_err();
        assert!(error.aftermath().unwrap().is_clean(), "{flags} {:?}", error.diagnose());
        assert_eq!(on_disk(&lab), before);
        assert_eq!(
            ["first", "second"].map(|name| lab.server.call(name)),
            [json!([1, 1]), json!([1, 1])]
        );
        assert!(!lab.path("db/.plugindex/swapping").exists());

        drop(proxy);
        lab.host = lab.server.url.clone();
        lab.deploy(flags);
        assert_eq!(lab.server.call("second"), json!([2, 2]));
    }
}

#[test]
fn one_file_that_cannot_be_put_back_keeps_no_other_from_it() {
    let Some(mut lab) = Lab::new("far") else { return };
    for name in ["first", "second"] {
        lab.write_parts(name, 1);
        lab.install_source(name);
    }
    lab.deploy("upload");
    let before = lab.files("far/first");
    for name in ["first", "second"] {
        lab.write_parts(name, 2);
    }
    lab.declare("new", "echo request:new");
    let stuck = lab.path("far/second/__init__.py");
    let _proxy = lab.behind(move |request, forward| {
        if !request.text().contains(r#""plugin_filename":"echo"#) {
            return forward();
        }
        std::fs::remove_file(&stuck).unwrap();
        std::fs::create_dir(&stuck).unwrap();
        (400, "no".to_owned())
    });
    let error = lab.deploy_from("db", "upload").unwrap_err();
    assert_eq!(error.aftermath().unwrap().left, ["the file second/__init__.py"]);
    assert_eq!(lab.files("far/first"), before);
}

#[test]
fn a_module_that_a_plugin_imports_through_the_search_path_is_reloaded() {
    for (servers_dir, flags) in BOTH_WAYS {
        let Some(lab) = Lab::new(servers_dir) else { return };
        let write = |constant: &str| {
            // `lib` has no `__init__.py`, and `lazy` raises as soon as anything looks into it.
            let entry = format!(
                "import importlib.util as util, os, sys\nsys.path.append(os.path.dirname(__file__))\n\
                 from helper import {constant}\nfrom lib import inner\n\
                 spec = util.spec_from_file_location('lazy', os.path.dirname(__file__) + '/lazy.py')\n\
                 sys.modules['lazy'] = util.module_from_spec(spec)\n\
                 util.LazyLoader(spec.loader).exec_module(sys.modules['lazy'])\n\
                 def process_request(*_):\n    return [{constant}, inner.{constant}]\n"
            );
            lab.plugin("searching", "1.0.0")
                .edit("process_writes", "process_request")
                .file("__init__.py", entry)
                .file("lazy.py", "raise ValueError")
                .file("lib/inner.py", format!("{constant} = 1"))
                .file("helper.py", format!("{constant} = '{constant}'"));
        };
        write("OLD");
        lab.install_source("searching");
        lab.deploy(flags);
        assert_eq!(lab.server.call("searching"), json!(["OLD", 1]));
        write("NEW");
        lab.deploy(flags);
        assert_eq!(lab.server.call("searching"), json!(["NEW", 1]));
    }
}
