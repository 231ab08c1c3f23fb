//! A file whose trees are parsed in many batches.

use bier_ops::TextFile;
use bierd_config::FullConfig;

const TREES: usize = 3000;
const HEAD: &str = "router = { name = 'A', bfr-id = 1, prefix = '192.0.2.1', max-trees = 3001 }\n\
                    port = [{ name = 'core', device = 'net_null0', role = 'core' }]\n\
                    bift = [{ sub-domain = 0, bsl = 64, encap = 'ethernet', first-id = 1 }]\n";

/// `last` begins on line 4 * `TREES` + 4.
fn parse(head: &str, last: &str) -> Result<FullConfig, String> {
    let tree = |n| format!("[[tree]]\nname = 't{n}'\nbits = [1]\nflows = [{{ group = 'ff3e::{n}' }}]\n");
    let text = format!("{head}{}{last}", String::from_iter((0..TREES).map(tree)));
    FullConfig::parse(&TextFile::new("a.toml", text)).map_err(|error| error.to_string())
}

#[test]
fn the_last_tree_counts_as_the_first_does() {
    let config = parse(HEAD, "[[tree]]\nname = 'last'\nbits = [1]\ndscp = 8\n[pcep]\nkeepalive = 7").unwrap();
    assert!(
        config.trees.iter().map(|tree| tree.name.clone()).take(TREES).eq((0..TREES).map(|n| format!("t{n}")))
    );
    assert_eq!((config.trees.len(), config.pcep.keepalive), (TREES + 1, 7));
    assert!(config.port_options[0].vlan_priority);
}

#[test]
fn mistakes_keep_their_lines_and_their_order() {
    let bad_head = HEAD.replace("bfr-id = 1", "bfr-id = 0");
    for (head, last, expected) in [
        (HEAD, "[[tree]]\nname = 't7'\nbits = [1]", "12005: name = \"t7\" is taken"),
        (HEAD, "[[tree]]\nname = 'x'\nbits = [1]\n[[tree.flows]]\ngroup = 'ff3e::9'", "12007: flows lists"),
        (HEAD, "[[tree]]\nname = 't7'\n[[tree]]\nname = 'x'", "12007: there are 3002 trees"),
        (HEAD, "[pcep]\nkeepalive = 999", "12005: keepalive = 999"),
        (&bad_head, "[[tree]]\nname = 't7'", "1: bfr-id = 0"),
        (&bad_head, "[[tree]]\ncolour = 1", "12005: unknown field `colour`"),
    ] {
        let error = parse(head, last).unwrap_err();
        assert!(error.starts_with(&format!("a.toml:{expected}")), "{error}");
    }
}
