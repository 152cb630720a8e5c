//! The demo's commands work, its story is what the router does, and it leaves nothing behind.

use std::fs;
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use crate::support::{Folder, Metrics, Process, Question, request, usher, wait_for, wait_within};

/// Several loops, as a busy machine may blur a scene.
const SHOW_LIMIT: Duration = Duration::from_secs(180);

struct Demo {
    process: Process,
    /// Both its working and its temporary folder.
    folder: Folder,
}

#[test]
fn printed_commands_work_and_ctrl_c_leaves_nothing() {
    let demo = Demo::start("1h");
    let edge_port = demo.command("curl http://127.0.1.1")[1].trim_end_matches('/').rsplit(':').next().unwrap().parse();
    for (city, site) in [("Munich", "in Frankfurt"), ("New York", "in New York"), ("Tokyo", "in Tokyo")] {
        let dig = demo.command(&format!("# {city}"));
        let dns = format!("{}:{}", dig[1].trim_start_matches('@'), dig[3]).parse().unwrap();
        let question = Question::a(&dig[4]).subnet(dig[6].trim_start_matches("+subnet="));
        wait_for(&format!("a page {site}"), || {
            let edge = SocketAddr::new(question.udp(dns).addresses()[0], edge_port.clone().unwrap());
            request(edge, "GET", "/", &[], b"").body.contains(site).then_some(())
        });
    }
    for (command, words) in [(" explain ", "(fra)"), (" status ", "syd")] {
        let command = demo.command(command);
        let arguments = command.iter().map(String::as_str).skip_while(|word| !["explain", "status"].contains(word));
        let output = Folder::empty().run(&arguments.collect::<Vec<_>>()).success();
        assert!(output.contains(words), "{output}");
    }
    demo.assert_ends_cleanly_on("INT");
}

#[test]
fn agents_report_what_clients_fetch() {
    let demo = Demo::start("1h");
    let http = demo.command("/metrics")[1].trim_start_matches("http://").trim_end_matches("/metrics").parse().unwrap();
    wait_for("a load at all 12 sites, and London's 40 requests a second", || {
        let metrics = Metrics(request(http, "GET", "/metrics", &[], b"").body);
        let busy = metrics.values("usher_cluster_load", &[]).into_iter().filter(|&load| load > 0.0).count();
        (busy == 12 && (30.0..50.0).contains(&metrics.sum("usher_cluster_load", &[("cluster", "lon")]))).then_some(())
    });
}

#[test]
fn closing_the_terminal_ends_it() {
    Demo::start("1h").assert_ends_cleanly_on("HUP");
}

#[test]
fn surge_spills_and_failed_site_is_left_and_returned_to() {
    let demo = Demo::start("4s");
    let story = ["A surge", "(fra ", "A failure", "nyc is down: all", "New York → chi", "New York → nyc (its nearest"];
    wait_within(SHOW_LIMIT, "the whole story, in order", || {
        let output = demo.process.output();
        story.iter().try_fold(output.as_str(), |rest, words| Some(rest.split_once(words)?.1)).map(drop)
    });
    demo.assert_ends_cleanly_on("TERM");
}

#[test]
fn taken_port_gets_advice() {
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let errors = Folder::empty().run(&["demo", "--dns-port", &port, "--http-port", "0"]).failure();
    assert!(errors.contains(&port) && errors.contains("--dns-port 0"), "{errors}");
}

impl Demo {
    fn start(scene: &str) -> Self {
        let folder = Folder::empty();
        let arguments = ["demo", "--dns-port", "0", "--http-port", "0", "--scene", scene];
        let mut process =
            Process::start(usher().args(arguments).current_dir(folder.path()).env("TMPDIR", folder.path()));
        wait_for("the introduction", || {
            assert!(process.is_running());
            process.output().contains("Ctrl-C").then_some(())
        });
        Self { process, folder }
    }

    /// The words of the suggested command that holds `marker`.
    fn command(&self, marker: &str) -> Vec<String> {
        let output = self.process.output();
        let line = output.lines().find(|line| line.starts_with("  ") && line.contains(marker)).expect(marker);
        line.split_whitespace().map(str::to_owned).collect()
    }

    fn assert_ends_cleanly_on(mut self, signal: &str) {
        self.process.signal(signal);
        assert_eq!(self.process.wait().code(), Some(0));
        assert_eq!(self.process.log(), "");
        assert_eq!(fs::read_dir(self.folder.path()).unwrap().count(), 0);
    }
}
