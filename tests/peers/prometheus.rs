//! Prometheus's own linter accepts the metrics.

use crate::support::{Edge, Finished, Router, tool};

#[test]
fn promtool_finds_no_fault_in_the_metrics() {
    let [edge] = Edge::group();
    let router = Router::with_config(&format!(
        "[check.edge]\nkind = 'http'\nport = {}
        [cluster.fra]\nlocation = [50.11, 8.68]\ncapacity = 100\ncheck = 'edge'\nservers = ['{}']
        [service.web]\nnames = ['cdn.example']",
        edge.port(),
        edge.ip()
    ));
    assert_eq!(router.resolve("cdn.example", "198.51.100.0/24").addresses(), [edge.ip()]);
    assert!(router.post("/api/v1/reports", r#"{"cluster": "fra", "load": 5}"#).status < 300);
    let metrics = router.metrics().0;
    assert!(metrics.contains("cluster=\"fra\""), "{metrics}");

    let mut lint = tool("sh");
    lint.args(["-c", r#""$0" check metrics <"$1""#]).arg(tool("promtool").get_program());
    Finished::run(lint.arg(router.folder.write("metrics.txt", metrics))).success();
}
