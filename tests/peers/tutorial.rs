//! `docs/tutorial.md` works as it is written: a shell is given its blocks, and its commands print what it shows.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use regex_lite::Regex;

use crate::support::{BINARY, Folder, PATIENCE, in_a_namespace, tool, wait_for, with_plain_settings};

const TUTORIAL: &str = include_str!("../../docs/tutorial.md");
const RULES: &str = include_str!("../../deploy/prometheus/rules/usher.yml");

/// Each try starts a program, so they are not to follow each other at once.
const BETWEEN_TRIES: Duration = Duration::from_millis(200);

/// In a namespace, as its ports are fixed.
#[test]
fn every_step_does_what_the_page_says() {
    in_a_namespace("tutorial::every_step_does_what_the_page_says", || {
        let mut shell = Shell::start();
        shell.folder.write("usher.yml", RULES);
        let mut shown = 0;
        for block in TUTORIAL.split("```").skip(1).step_by(2) {
            match block.split_once('\n').unwrap() {
                ("sh", script) => shell.obey(script),
                ("console", session) => {
                    for step in format!("\n{session}").split("\n$ ").skip(1) {
                        let (command, expected) = step.split_once('\n').unwrap();
                        shell.repeat_until_it_prints(command, expected);
                        shown += 1;
                    }
                }
                (language, _) => panic!("a block of {language:?} cannot be run"),
            }
        }
        assert!(shown > 0);
    });
}

/// When its input ends, it ends all that it started.
struct Shell {
    bash: Child,
    folder: Folder,
    commands: usize,
}

impl Shell {
    fn start() -> Self {
        let folder = Folder::empty();
        let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), env::var("PATH").unwrap());
        let mut bash = with_plain_settings(tool("bash"));
        bash.current_dir(folder.path()).env("PATH", path).env("no_proxy", "*").process_group(0).stdin(Stdio::piped());
        let mut shell = Self { bash: bash.spawn().unwrap(), folder, commands: 0 };
        shell.obey("trap 'kill -KILL -- -$$' EXIT; trap 'failed=$BASH_COMMAND' ERR");
        shell
    }

    fn obey(&mut self, script: &str) {
        let (failed, printed) = self.run(script);
        assert!(failed.is_empty(), "`{failed}` failed:\n{printed}");
    }

    fn repeat_until_it_prints(&mut self, command: &str, expected: &str) {
        let start = Instant::now();
        loop {
            let (_, printed) = self.run(command);
            if expected.lines().all(|line| has_line(&printed, line)) {
                return;
            }
            assert!(start.elapsed() < PATIENCE, "`{command}` should print\n{expected}\nand prints\n{printed}");
            thread::sleep(BETWEEN_TRIES);
        }
    }

    /// Gives the last command that failed, if any, and all that was printed.
    fn run(&mut self, script: &str) -> (String, String) {
        self.commands += 1;
        let [output, verdict] = ["output", "verdict"].map(|kind| format!(".{kind}-{}", self.commands));
        let input = self.bash.stdin.as_mut().unwrap();
        writeln!(input, "failed=; {{ {script}\n}} </dev/null &>{output}; echo \"$failed\" >{verdict}").unwrap();
        let read = || fs::read_to_string(self.folder.path().join(&verdict)).ok().filter(|it| it.ends_with('\n'));
        (wait_for(script, read).trim().to_owned(), self.folder.read(&output))
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        if thread::panicking() {
            let paths = fs::read_dir(self.folder.path()).into_iter().flatten().flatten().map(|entry| entry.path());
            for log in paths.filter(|path| path.extension().is_some_and(|it| it == "log")) {
                eprintln!("---- {} ----\n{}", log.display(), fs::read_to_string(&log).unwrap_or_default());
            }
        }
        // Waiting closes its input.
        self.bash.wait().ok();
    }
}

/// In `expected`, `...` stands for any text, and spaces for any number of them.
fn has_line(printed: &str, expected: &str) -> bool {
    let words = |part: &str| part.split_whitespace().map(regex_lite::escape).collect::<Vec<_>>().join(" +");
    let pattern = expected.split("...").map(words).collect::<Vec<_>>().join(".*");
    Regex::new(&format!("(?m)^{pattern}$")).unwrap().is_match(printed)
}
