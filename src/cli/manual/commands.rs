//! The docs' command lines parse, their prose names only real commands and options, and no option is left out.

use std::collections::BTreeSet;

use clap::Command;
use regex_lite::Regex;

use super::assert_sound;
use super::page::{Block, Page, found};
use crate::cli::{definition, parse};

/// A word of the shell. Redirections and comments are none.
const WORD: &str = r#"(?:'[^']*'|"[^"]*"|[^\s'";&|<>()#])(?:'[^']*'|"[^"]*"|[^\s'";&|<>()])*"#;

/// A line of options alone is the agent's.
const AGENT: &str = "usher agent --router https://ns1.example.net --cluster fra ";

#[test]
fn every_command_line_parses() {
    let (mut checked, mut faults) = (0, Vec::new());
    for page in Page::all() {
        for words in page.blocks.iter().flat_map(command_lines) {
            checked += 1;
            faults.extend(parse(&words).err().map(|error| page.fault(&words.join(" "), error)));
        }
    }
    assert_sound(checked, &faults);
}

#[test]
fn prose_names_only_real_commands_and_options() {
    let (usher, mut checked, mut faults) = (built(), 0, Vec::new());
    for page in Page::all() {
        let mut mentions = Vec::from_iter(
            found(r"`(?:sudo (?:-u usher )?)?usher ([^`]+)`", &page.prose).into_iter().map(str::to_owned),
        );
        // In a table of commands, the options stand apart, and a row may hold several subcommands.
        for row in found(r"(?m)^\| `usher (.*)", &page.prose) {
            let command = row.split(['`', ' ']).next().unwrap();
            mentions.extend(found(r"`(--[a-z-]+)", row).iter().map(|option| format!("{command} {option}")));
        }
        checked += mentions.len();
        faults.extend(mentions.iter().filter_map(|it| Some(page.fault(it, unknown_word(&usher, it)?))));
    }
    assert_sound(checked, &faults);
}

#[test]
fn every_option_is_in_the_docs() {
    let prose: String = Page::all().into_iter().map(|page| page.prose).collect();
    let (named, usher) = (found(r"--([a-z-]+)", &prose), built());
    let options = options(&usher);
    let missing = options.iter().filter(|option| !named.contains(option) && !["help", "version"].contains(option));
    assert_sound(options.len(), &Vec::from_iter(missing.map(|option| format!("no page names --{option}"))));
}

#[test]
fn commands_are_found_as_a_shell_would_find_them() {
    let text = "usher init && usher drain fra \\\n  --reason 'a b' 2>log & # usher no\ncurl \"$(usher token fra)\"\n";
    let lines = command_lines(&Block { language: "sh".to_owned(), text: text.to_owned() });
    let lines = Vec::from_iter(lines.iter().map(|words| words.join(",")));
    assert_eq!(lines, ["usher,init", "usher,drain,fra,--reason,a b", "usher,token,fra"]);
    assert_eq!(unknown_word(&built(), "dnssec roll ZONE [--algorithm NAME]"), None);
    assert_eq!(unknown_word(&built(), "dnssec rol ZONE").as_deref(), Some("no command rol"));
    assert_eq!(unknown_word(&built(), "status --force").as_deref(), Some("no option --force"));
}

fn command_lines(block: &Block) -> Vec<Vec<String>> {
    let text = block.text.replace("\\\n", " ").replace(" 2>", " >");
    let typed = text.lines().map(str::trim).filter_map(|line| match block.language.as_str() {
        "sh" if line.starts_with("--") => Some(format!("{AGENT}{line}")),
        "sh" => Some(line.to_owned()),
        _ => line.strip_prefix("$ ").map(str::to_owned),
    });
    let typed = typed.collect::<Vec<_>>().join("\n");
    let commands = found(&format!(r"(?m)(?:^|[;&|(] *|\bdo |sudo (?:-u usher )?)(usher(?: +{WORD})+)"), &typed);
    let words = |command| found(&format!("({WORD})"), command).into_iter().map(unquoted).collect();
    commands.into_iter().map(words).collect()
}

fn unquoted(word: &str) -> String {
    Regex::new(r#"'([^']*)'|"([^"]*)""#).unwrap().replace_all(word, "$1$2").into_owned()
}

/// Prose leaves arguments out, and has capitals in place of others, so only names can be checked.
fn unknown_word(usher: &Command, mention: &str) -> Option<String> {
    let mut command = usher;
    for word in mention.split([' ', '\n', '[', ']']) {
        if let Some(option) = word.strip_prefix("--") {
            if !options(command).contains(&option) {
                return Some(format!("no option {word}"));
            }
        } else if command.has_subcommands() && word.starts_with(|first: char| first.is_ascii_lowercase()) {
            let Some(inner) = command.find_subcommand(word) else { return Some(format!("no command {word}")) };
            command = inner;
        }
    }
    None
}

/// With `--help` and the like.
fn built() -> Command {
    let mut usher = definition();
    usher.build();
    usher
}

/// Those of its subcommands too.
fn options(command: &Command) -> BTreeSet<&str> {
    let own = command.get_arguments().filter_map(|argument| argument.get_long());
    own.chain(command.get_subcommands().flat_map(options)).collect()
}
