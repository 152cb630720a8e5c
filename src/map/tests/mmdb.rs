//! Writes small databases in the MaxMind DB format.

use serde_json::Value;

#[derive(Clone, Copy)]
enum Link {
    Empty,
    Node(usize),
    Data(usize),
}

/// An IPv6 database with 32-bit records. A later prefix overwrites what it covers.
pub fn write(records: &[(impl AsRef<str>, Value)]) -> Vec<u8> {
    let (mut nodes, mut data) = (vec![[Link::Empty; 2]], Vec::new());
    for (prefix, record) in records {
        let prefix: ipnetwork::IpNetwork = prefix.as_ref().parse().unwrap();
        let (bits, length) = match prefix.network() {
            std::net::IpAddr::V4(address) => (address.to_bits().into(), prefix.prefix() + 96),
            std::net::IpAddr::V6(address) => (address.to_bits(), prefix.prefix()),
        };
        let side = |depth: u8| (bits >> (127 - depth) & 1) as usize;
        let mut node = 0;
        for depth in 0..length - 1 {
            node = match nodes[node][side(depth)] {
                Link::Node(next) => next,
                leaf => {
                    nodes[node][side(depth)] = Link::Node(nodes.len());
                    nodes.push([leaf; 2]);
                    nodes.len() - 1
                }
            };
        }
        nodes[node][side(length - 1)] = Link::Data(data.len());
        encode(record, &mut data);
    }

    let number = |link: &Link| match *link {
        Link::Empty => nodes.len(),
        Link::Node(node) => node,
        Link::Data(offset) => nodes.len() + 16 + offset,
    };
    let mut file: Vec<_> = nodes.iter().flatten().flat_map(|link| (number(link) as u32).to_be_bytes()).collect();
    file.extend([0; 16].into_iter().chain(data).chain(*b"\xab\xcd\xefMaxMind.com"));
    control(7, 9, &mut file);
    let words = [
        ("binary_format_major_version", 2),
        ("binary_format_minor_version", 0),
        ("ip_version", 6),
        ("record_size", 32),
    ];
    for (key, word) in words {
        encode(&key.into(), &mut file);
        control(5, 1, &mut file);
        file.push(word);
    }
    encode(&"build_epoch".into(), &mut file);
    control(9, 4, &mut file);
    file.extend(1_700_000_000u32.to_be_bytes());
    let rest = serde_json::json!({"database_type": "Test-City", "description": {}, "languages": ["en"], "node_count": nodes.len()});
    encode_entries(&rest, &mut file);
    file
}

fn encode(value: &Value, bytes: &mut Vec<u8>) {
    match value {
        Value::String(text) => {
            control(2, text.len(), bytes);
            bytes.extend(text.bytes());
        }
        Value::Number(number) if number.is_u64() => {
            control(6, 4, bytes);
            bytes.extend((number.as_u64().unwrap() as u32).to_be_bytes());
        }
        Value::Number(number) => {
            control(3, 8, bytes);
            bytes.extend(number.as_f64().unwrap().to_be_bytes());
        }
        Value::Object(entries) => {
            control(7, entries.len(), bytes);
            encode_entries(value, bytes);
        }
        Value::Array(items) => {
            control(11, items.len(), bytes);
            items.iter().for_each(|item| encode(item, bytes));
        }
        Value::Bool(truth) => control(14, usize::from(*truth), bytes),
        Value::Null => panic!("the format has no null"),
    }
}

fn encode_entries(object: &Value, bytes: &mut Vec<u8>) {
    for (key, value) in object.as_object().unwrap() {
        encode(&key.as_str().into(), bytes);
        encode(value, bytes);
    }
}

fn control(kind: u8, size: usize, bytes: &mut Vec<u8>) {
    assert!(size < 29, "longer sizes take more bytes");
    if kind < 8 { bytes.push(kind << 5 | size as u8) } else { bytes.extend([size as u8, kind - 7]) }
}
