//! gdnsd on a setup, and usher on the import of it.

use std::net::{Ipv4Addr, SocketAddr};

use crate::support::{Folder, Process, Question, Reply, Router, free_port, tool, usher, wait_until};

pub struct Pair {
    _gdnsd: Process,
    gdnsd_address: SocketAddr,
    pub router: Router,
    /// What the import printed with `--json`.
    pub report: serde_json::Value,
}

impl Pair {
    /// `folder` has `gdnsd/config`, which includes `options`, and `gdnsd/state/admin_state`.
    pub fn start(folder: Folder) -> Self {
        let (setup, port) = (folder.path().join("gdnsd"), free_port());
        let dirs = format!("run_dir => {:?}, state_dir => {:?}", setup.join("run"), setup.join("state"));
        folder.write("gdnsd/options", format!("listen => 127.0.0.1:{port}, udp_threads => 1, {dirs}"));
        let mut gdnsd = Process::start(tool("gdnsd").arg("-c").arg(&setup).arg("start"));

        // As for the router's own start, an unoptimised build may have a large database to read.
        let mut import = usher();
        let import = import
            .args(["import", "gdnsd", "gdnsd", "--out", ".", "--json"])
            .current_dir(folder.path())
            .output()
            .unwrap();
        assert!(import.status.success(), "{}", String::from_utf8_lossy(&import.stderr));
        let config = folder.read("usher.toml").replace(&format!("127.0.0.1:{port}"), "127.0.0.1:0");
        folder.write("usher.toml", config + "[http]\nlisten = '127.0.0.1:0'\n");
        let router = Router::start(folder);
        gdnsd.wait_for_log("DNS listeners started");
        let report = serde_json::from_slice(&import.stdout).unwrap();
        Self { _gdnsd: gdnsd, gdnsd_address: (Ipv4Addr::LOCALHOST, port).into(), router, report }
    }

    /// Empties `admin_state`, and lifts the drains that came of it. That must change the answer to `witness`.
    pub fn undrain(&self, witness: &Question) {
        let [drained, _] = self.ask(witness);
        let draft = self.router.folder.write("gdnsd/state/draft", "# all up\n");
        std::fs::rename(&draft, draft.with_file_name("admin_state")).unwrap();
        for target in self.report["drains"].as_array().unwrap() {
            let path = format!("/api/v1/drains/{}", target.as_str().unwrap());
            assert_eq!(self.router.send(&self.router.token(), "DELETE", &path, "").status, 200);
        }
        // A cluster gets its units back with the next allocation, and the one in hand may know only the first undrains.
        let succeeded = || self.router.get("/api/v1/status").json()["allocation"]["succeeded"].as_u64().unwrap();
        let before = succeeded();
        wait_until("an allocation that began after the last undrain", || succeeded() >= before + 2);
        wait_until("both to undrain", || self.ask(witness).iter().all(|answer| *answer != drained));
    }

    /// What gdnsd and usher say: the rcode, then the answers with their TTLs, in a fixed order.
    pub fn ask(&self, question: &Question) -> [Vec<String>; 2] {
        let gist = |reply: Reply| {
            let mut records: Vec<_> = reply.message.answers.iter().map(ToString::to_string).collect();
            records.sort();
            [reply.code().to_string()].into_iter().chain(records).collect()
        };
        [self.gdnsd_address, self.router.dns].map(|server| gist(question.udp(server)))
    }

    /// Asks each `(name, subnet)` for A or AAAA by turns, and returns the answers, on which both must agree.
    #[track_caller]
    pub fn agree(&self, questions: &[(&str, &str)]) -> Vec<Vec<String>> {
        let (mut answers, mut differences) = (Vec::new(), Vec::new());
        for (index, (name, subnet)) in questions.iter().enumerate() {
            let ask = if index % 3 == 0 { Question::aaaa } else { Question::a };
            let [theirs, ours] = self.ask(&ask(&format!("{name}.example.org")).subnet(subnet));
            differences.extend((theirs != ours).then(|| format!("{subnet}: gdnsd {theirs:?}, usher {ours:?}")));
            answers.push(theirs);
        }
        let first = differences[..differences.len().min(20)].join("\n");
        assert!(differences.is_empty(), "{} of {} differ:\n{first}", differences.len(), questions.len());
        answers
    }
}
