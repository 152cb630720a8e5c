//! A secret of every kind is planted and used, and none shows in any output, with every library's log at its finest.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};

use serde_json::Value;

use crate::support::{
    Edge, Finished, Folder, NatsClient, Process, Question, Router, ZONE, encrypted_address, encrypted_folder,
    free_port, tool, usher, wait_for, wait_until,
};

const ALL_LOGS: &str = "trace,async_nats=trace,h2=trace,hickory_net=trace,quinn=trace,rustls=trace";
/// Is in every secret that the test chooses.
const PLANTED: &str = "sesame";
const NAME: &str = "a.cdn.example";
const GENERATED: [&str; 4] = ["admin.token", "cluster.secret", "cookie.secret", "acme.token"];

/// Each output, with where it came from.
type Outputs = Vec<(String, String)>;

#[test]
fn no_secret_shows_in_logs_metrics_replies_or_errors() {
    let (nats_folder, [edge]) = (Folder::empty(), Edge::group());
    let (_nats, nats_address) = start_nats(&nats_folder);
    let router = start_router(nats_address, &edge);
    let mut secrets = secrets_of(&router);
    secrets.push(stored_secrets(nats_address));

    let mut outputs = use_the_secrets(&router, &edge);
    outputs.extend(misplace_them(&router));
    outputs.extend(read_everything(&router));
    outputs.extend([("the log".into(), router.process.log()), ("the query log".into(), router.folder.read("queries"))]);
    assert!(["TRACE", "event: connected", "ClientHello"].iter().all(|sign| router.process.log().contains(sign)));

    // A message may cut a word short, or change its case.
    let starts: Vec<_> = secrets.iter().map(|secret| secret[..secret.len().min(20)].to_lowercase()).collect();
    for (source, text) in outputs {
        for line in text.to_lowercase().lines() {
            assert!(!starts.iter().any(|start| line.contains(start)), "a secret in {source}: {line}");
        }
    }
}

/// The test's own client needs no login.
fn start_nats(folder: &Folder) -> (Process, SocketAddr) {
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, free_port()));
    let config = format!(
        "listen: \"{address}\"\njetstream {{ store_dir: data }}\nno_auth_user: test
        authorization {{ timeout: 30, users: [{{ user: usher, password: {PLANTED}-nats }}, {{ user: test }}] }}"
    );
    let config = folder.write("nats.conf", config);
    let mut nats = Process::start(tool("nats-server").arg("-c").arg(config).current_dir(folder.path()));
    nats.wait_for_log("Server is ready");
    (nats, address)
}

fn start_router(nats: SocketAddr, edge: &Edge) -> Router {
    let (ip, port) = (edge.ip(), edge.port());
    let folder = encrypted_folder(&format!(
        "[fleet]\nnode = 'ns1'\nnats = 'nats://{nats}'\nuser = 'usher'\npassword_file = 'password'
        [query_log]\njson_file = 'queries'
        [check.edge]\nkind = 'http'\nport = {port}\npath = '/?key={PLANTED}-probe'\ninterval = '250ms'\nstatus = 204
        [cluster.fra]\nlocation = [50, 8]\nservers = ['{ip}']
        [cluster.ams]\nlocation = [52, 4]\nservers = ['{ip}']\ncheck = 'edge'\ntoken_file = 'ams.token'
        [service.web]\nnames = ['{NAME}']"
    ));
    folder.write("usher.toml", folder.read("usher.toml") + "dnssec = true\n");
    folder.write("password", format!("{PLANTED}-nats"));
    folder.write("ams.token", format!("{PLANTED}-ams"));
    // A fleet makes a key only after a wait.
    folder.run(&["dnssec", "ds", "cdn.example"]).success();
    let process = Process::start(usher().arg("serve").env("RUST_LOG", ALL_LOGS).current_dir(folder.path()));
    Router::listening(folder, process).ready()
}

fn secrets_of(router: &Router) -> Vec<String> {
    let mut secrets = vec![PLANTED.to_owned(), router.cluster_token("fra")];
    secrets.extend(GENERATED.map(|name| router.folder.read(&format!("state/{name}"))));
    let (pem, private) = (router.folder.read("key.pem"), router.folder.read(&dnssec_key(router)));
    secrets.extend(pem.lines().filter(|line| !line.starts_with("-----")).map(str::to_owned));
    secrets.push(private.split_once("PrivateKey: ").unwrap().1.to_owned());
    secrets
}

fn dnssec_key(router: &Router) -> String {
    let mut files = fs::read_dir(router.folder.path().join("state/keys")).unwrap().map(|file| file.unwrap().path());
    files.find(|path| path.extension().is_some_and(|it| it == "private")).unwrap().display().to_string()
}

/// The fleet's secrets as NATS sends them: packed, and in base64.
fn stored_secrets(nats: SocketAddr) -> String {
    let (client, request) = (NatsClient::connect(nats), br#"{"last_by_subj": "$KV.usher.secrets"}"#);
    wait_for("the secrets in NATS", || {
        let reply: Value = serde_json::from_slice(&client.request("$JS.API.STREAM.MSG.GET.KV_usher", request)?).ok()?;
        Some(reply["message"]["data"].as_str()?.to_owned())
    })
}

fn use_the_secrets(router: &Router, edge: &Edge) -> Outputs {
    let page = format!("http://me:{PLANTED}-page@{}/?key={PLANTED}-page", edge.address);
    let mut agent = usher();
    agent.args(["agent", "--cluster=ams", "--interval=100ms", "--no-passive-rtt"]).env("RUST_LOG", ALL_LOGS);
    agent.args([format!("--router={}", router.http), format!("--load=nginx:{page}"), format!("--check={page}")]);
    let agent = Process::start(agent.env("USHER_TOKEN", format!("{PLANTED}-ams")));
    wait_until("the agent's trouble with the page", || agent.log().contains("WARN"));
    wait_until("its report", || agent.log().contains("accepted by"));

    let port = encrypted_address(router, "TLS").port().to_string();
    let options = ["@127.0.0.1", "-p", &port, "+tls", "+dnssec", "+cookie", "+timeout=20", NAME];
    let answer = Finished::run(tool("kdig").args(options)).success();
    assert!(answer.contains("RRSIG"), "{answer}");
    Question::a(NAME).udp(router.dns);
    wait_until("the query log", || router.folder.read("queries").lines().count() == 2);

    let mut outputs = vec![("the agent's log".to_owned(), agent.log()), ("an answer".to_owned(), answer)];
    for token in [router.token(), router.acme_token(), router.cluster_token("fra"), format!("{PLANTED}-wrong")] {
        for (method, path) in [("GET", "acme"), ("GET", "ping-targets/ams"), ("PUT", "drains/ams?dry_run=true")] {
            outputs.push((path.to_owned(), router.send(&token, method, &format!("/api/v1/{path}"), "").body));
        }
    }
    outputs
}

/// Each mistake is refused, and so goes to the log, the reply and the status.
fn misplace_them(router: &Router) -> Outputs {
    let (config, token) = (router.folder.read("usher.toml"), router.token());
    let in_config = [
        ("[http]", format!("[http]\ntoken = '{PLANTED}'")),
        ("[http]", format!("[http]\ntoken_file = '{token}'")),
        ("[fleet]", format!("[fleet]\npassword = \"{PLANTED}")),
        ("nats://", format!("nats://usher:{PLANTED}@")),
        ("'nats://", format!("nats://{PLANTED}@")),
        ("nats = 'nats://", format!("nat = 'nats://{PLANTED}@")),
        ("path = '/", "path = '".to_owned()),
    ];
    let mut mistakes: Vec<_> = in_config.iter().map(|(old, new)| ("usher.toml", config.replace(old, new))).collect();
    let mut files = GENERATED.map(|name| format!("state/{name}")).to_vec();
    files.extend(["key.pem".to_owned(), dnssec_key(router)]);
    mistakes.extend(files.iter().map(|file| ("usher.toml", router.folder.read(file))));
    mistakes.push(("usher.toml", format!("{config}[map]\nnetworks = {files:?}")));
    mistakes.push(("cdn.example.zone", format!("{ZONE}$INCLUDE {}\n", files.join("\n$INCLUDE "))));
    let mut outputs = Outputs::new();
    for (file, text) in mistakes {
        let sound = router.folder.read(file);
        router.folder.write(file, &text);
        let reply = router.post("/api/v1/reload", "");
        assert_eq!(reply.status, 422, "{text}");
        outputs.extend([(text.clone(), reply.body), (text, router.get("/api/v1/status").body)]);
        router.folder.write(file, sound);
    }
    outputs
}

fn read_everything(router: &Router) -> Outputs {
    let explain = format!("explain?name={NAME}&client=192.0.2.1");
    let api = ["status", "overview", "clusters/ams", "demand", "drains", &explain].map(|it| format!("/api/v1/{it}"));
    let mut outputs = Outputs::new();
    for path in api.into_iter().chain(["/", "/api", "/metrics"].map(str::to_owned)) {
        let reply = router.get(&path);
        assert_eq!(reply.status, 200, "{path}");
        outputs.push((path, reply.body));
    }
    let url = format!("http://me:{PLANTED}@{}", router.http);
    for (arguments, code) in [
        (&["status", "--all"][..], 0),
        (&["status", "--help"], 0),
        (&["status", "--router", &url.replace("http", "htp")], 2),
        (&["status", "--token-file", &router.token()], 1),
        (&["dnssec", "status", "--json"], 0),
    ] {
        let mut command = usher();
        let finished =
            Finished::run(command.args(arguments).env("USHER_ROUTER", &url).current_dir(router.folder.path()));
        assert_eq!(finished.code, Some(code), "{finished:?}");
        outputs.push((arguments.join(" "), finished.stdout + &finished.stderr));
    }
    outputs
}
