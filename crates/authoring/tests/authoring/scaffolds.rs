//! The files of a new plugin.

use plugindex_authoring::{Plugin, Scaffold};
use plugindex_base::Limits;
use plugindex_index_format::Trigger;
use plugindex_manifest::Declaration;
use plugindex_testing::Folder;

fn scaffold(trigger: Trigger) -> Scaffold {
    Scaffold::plugin(trigger, &"p".parse().unwrap(), &"*".parse().unwrap())
}

#[test]
fn every_scaffold_is_valid_and_declares_its_argument() {
    for &trigger in Trigger::ALL {
        let folder = Folder::default();
        scaffold(trigger).write(folder.root(), false).unwrap();
        let plugin = Plugin::load(folder.root(), &[], &Limits::default()).unwrap();
        assert_eq!(plugin.warnings(), []);
        assert_eq!(Declaration::read(&folder.read("p.py")).arguments(trigger).unwrap().len(), 1);
    }
}

#[test]
fn overwriting_keeps_backups_that_are_not_packed() {
    for &trigger in Trigger::ALL {
        let folder = Folder::default();
        for (content, backup) in [("mine", "p.py.orig"), ("mine again", "p.py.orig2")] {
            folder.write("p.py", content);
            let backups = scaffold(trigger).write_keeping(folder.root(), true).unwrap();
            assert_eq!(backups, [folder.path(backup)]);
            assert_eq!(folder.read(backup), content);
        }
        let plugin = Plugin::load(folder.root(), &[], &Limits::default()).unwrap();
        let packed = Vec::from_iter(plugin.files().iter().map(|file| file.path.as_str()));
        assert_eq!(packed, ["README.md", "manifest.toml", "p.py"]);
        assert_eq!(plugin.warnings(), []);
    }
}
