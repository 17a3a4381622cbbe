//! Resolves and installs a plugin from inside a tokio application.
//!
//! `cargo run --example in_tokio -- range_check INDEX PLUGIN_DIR`
#![allow(clippy::print_stdout)]

use std::time::SystemTime;

use plugindex_installer::{Installer, Request, Spec};
use plugindex_transport::{Address, Client, Config, Event};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [plugin, index, plugin_dir] = &arguments[..] else {
        return Err("name a plugin, an index and a plugin directory".into());
    };
    let spec: Spec = plugin.parse()?;
    let index: Address = index.parse()?;

    let client = Client::new(Config::default()).with_observer(|event| {
        if let Event::Warning(warning) = event {
            println!("warning: {warning}");
        }
    });
    let installer = Installer::new(plugin_dir.as_ref(), &client, SystemTime::now().try_into()?)?;

    // The calls block, so they run on tokio's blocking threads.
    let planner = installer.clone();
    let request = Request::install(&[spec], Some(&index));
    let plan = tokio::task::spawn_blocking(move || planner.plan(&request)).await??;
    for change in &plan.report().changes {
        println!("about to change {}", change.name);
    }

    let report = tokio::task::spawn_blocking(move || installer.apply(plan)).await??;
    for command in report.changes.iter().flat_map(|change| &change.triggers) {
        println!("{command}");
    }
    Ok(())
}
