//! A running Prometheus, with the config and rules that are shipped.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};

use serde_json::Value;

use super::read;
use crate::support::{Folder, Process, free_port, request, tool};

pub struct Prometheus {
    address: SocketAddr,
    // Before the folder, so that the process ends before its files go.
    _process: Process,
    _folder: Folder,
}

impl Prometheus {
    /// Scrapes `target` twice over, as the routers `ns1` and `ns2`.
    pub fn scraping(target: SocketAddr) -> Self {
        let shipped = read("deploy/prometheus/prometheus.yml").replace("interval: 10s", "interval: 1s");
        let (head, _) = shipped.split_once("    static_configs:").expect("a list of targets");
        let targets = ["ns1", "ns2"].map(|name| format!("{{targets: ['{target}'], labels: {{instance: {name}}}}}"));
        let folder = Folder::empty();
        folder.write("prometheus.yml", format!("{head}    static_configs: [{}]\n", targets.join(", ")));
        folder.write("rules/usher.yml", read("deploy/prometheus/rules/usher.yml"));

        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, free_port()));
        let listen = format!("--web.listen-address={address}");
        let arguments = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", &listen];
        let mut process = Process::start(tool("prometheus").args(arguments).current_dir(folder.path()));
        process.wait_for_log("Server is ready to receive web requests");
        Self { address, _process: process, _folder: folder }
    }

    /// The value of each series, by its labels in JSON.
    pub fn query(&self, query: &str) -> BTreeMap<String, f64> {
        let data = self.get(&format!("query?query={}", escaped(query)));
        let series = data["result"].as_array().unwrap().iter();
        series.map(|it| (it["metric"].to_string(), it["value"][1].as_str().unwrap().parse().unwrap())).collect()
    }

    pub fn label_values(&self, selector: &str, label: &str) -> Vec<String> {
        serde_json::from_value(self.get(&format!("label/{label}/values?match%5B%5D={}", escaped(selector)))).unwrap()
    }

    /// The rules that it has loaded, in JSON.
    pub fn rules(&self) -> String {
        self.get("rules").to_string()
    }

    fn get(&self, path: &str) -> Value {
        let response = request(self.address, "GET", &format!("/api/v1/{path}"), &[], b"");
        assert_eq!(response.status, 200, "{path}: {}", response.body);
        response.json()["data"].take()
    }
}

fn escaped(text: &str) -> String {
    let escape = |it: u8| if it.is_ascii_alphanumeric() { char::from(it).to_string() } else { format!("%{it:02X}") };
    text.bytes().map(escape).collect()
}
