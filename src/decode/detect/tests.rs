//! Tests that layouts are detected correctly, and that ambiguous input is refused with advice.

use super::*;
use crate::decode::layout::Framing;
use crate::decode::raw_batch::RawRecord;

/// The baskets that `text` is read as, with items joined by `+` and baskets by a space.
fn read_with(text: &str, options: &InputOptions) -> Result<String, String> {
    let head = InputHead::Stream { text: text.as_bytes(), is_whole: true };
    let layout = detect_layout(&head, options).map_err(|error| error.to_string())?;
    let mut decoder = layout.decoder();
    let records = match layout.framing {
        Framing::JsonArray | Framing::JsonMemberArray(_) | Framing::JsonValues => {
            json::records(&head.after(layout.preamble), layout.framing)
        }
        Framing::QuotedLines(by) => {
            head.rows(Some(by)).filter(|r| r.start >= layout.preamble).map(|r| r.text).collect()
        }
        Framing::Lines => {
            head.rows(None).filter(|r| r.start >= layout.preamble).map(|r| r.text).collect()
        }
    };
    let baskets = records.into_iter().map(|payload| {
        let basket = decoder.items(&RawRecord { payload: Some(payload), ..RawRecord::default() });
        let items = basket
            .map_err(|error| format!("rejected: {error}"))?
            .items()
            .map(String::from_utf8_lossy);
        Ok(items.collect::<Vec<_>>().join("+"))
    });
    Ok(baskets.collect::<Result<Vec<_>, String>>()?.join(" "))
}

fn with_items(items: &str) -> InputOptions {
    let items = items.split(',').map(|field| field.parse().unwrap()).collect();
    InputOptions { items, needs_several_items: true, ..InputOptions::default() }
}

#[test]
fn baskets_are_found_however_they_were_saved() {
    for text in [
        "tea jam\nbun\ntea bun\n",
        "tea\tjam\r\nbun\r\n\r\ntea  bun",
        "tea,jam\rbun\rtea,bun\r",
        "\u{feff}tea; jam ;\nbun;;\ntea;bun;\n",
        "sep=|\ntea|jam\nbun\n\"tea\"|\"bun\"\n",
        "# exported today\ntea,jam\nbun\ntea,bun\n",
        "Item 1,Item 2\ntea,jam\nbun,\ntea,bun\n",
        "Baskets in May\n\nid,item1,item2\n7,tea,jam\n8,bun,\n9,tea,bun\n",
        "0,1\ntea,jam\nbun,\ntea,bun\n",
        "2,tea,jam\n1,bun\n2,tea,bun\n",
        "\"tea,jam\"\nbun\n\"tea,bun\"\n",
        "tea,jam,bun\n1,1,0\n0,0,1\n1,0,1\n",
        "tea,jam,bun\n1,2,0\n0,0,1\n1,0,1\n",
        "tea,jam,bun\n1.00E+00,1,0\n0.00E+00,0,1\n1.00E+00,0,1\n",
        "id;tea;jam;bun\n1;TRUE;true;False\n2;;no;yes\n3;1;0;1\n",
        "@CONVERTED_FROM_TEXT\n@ITEM=1=tea\n@ITEM=2=jam\n1 2\nbun\n1 bun",
        "tea -1 jam -1 -2\nbun -1 -2\ntea bun -1 -2\n",
        "[\"tea\",\"jam\"]\n[\"bun\"]\n[\"tea\", \"bun\"]\n",
        "[\"tea\",\"jam\"]\nbun\ntea bun\n",
        "[[\"tea\",\"jam\"],[\"bun\"],[\"tea\",\"bun\"]]",
        "[\n [\"tea\",\"jam\"],\n [\"bun\"],\n [\"tea\",\"bun\"]\n]\n",
        "['tea', 'jam']\n['bun']\n['tea', 'bun']\n",
    ] {
        assert_eq!(
            read_with(text, &InputOptions::default()).as_deref(),
            Ok("tea+jam bun tea+bun"),
            "{text:?}"
        );
    }
}

#[test]
fn named_items_are_found_however_they_were_saved() {
    for text in [
        "id,Bought Items\n1,\"tea,jam\"\n2,bun\n3,\"tea, bun\"\n",
        "Report\nid\tBOUGHT_ITEMS\n1\ttea|jam\n2\tbun\n3\ttea|bun\n",
        "bought items;id\n['tea', 'jam'];1\n['bun'];2\n['tea', 'bun'];3\n",
        "{\"bought_items\":[\"tea\",\"jam\"]}\n{\"bought_items\":[\"bun\"]}\n{\"bought_items\":[\"tea\",\"bun\"]}",
        "{\n \"bought_items\": [\"tea\",\"jam\"]\n}\n{\"bought_items\": \"bun\"}{\"bought_items\":[\"tea\",\"bun\"]}",
    ] {
        assert_eq!(
            read_with(text, &with_items("bought_items")).as_deref(),
            Ok("tea+jam bun tea+bun"),
            "{text:?}"
        );
    }
}

#[test]
fn plain_baskets_are_not_mistaken_for_tables() {
    for (text, baskets) in [
        ("a b\na c\nb c\n", "a+b a+c b+c"),
        ("1 2\n1 3\n2 3\n", "1+2 1+3 2+3"),
        ("x y\nx y\nx y\n", "x+y x+y x+y"),
        ("x,y,t\nx,y,t\nx,y,f\n", "x+y+t x+y+t x+y+f"),
        ("item1,item2\nitem3,item4\n", "item1+item2 item3+item4"),
        ("[home] [cart]\n#rust #go\n", "[home]+[cart] #rust+#go"),
        ("2,0,1\n2,0,1\n", "2+0+1 2+0+1"),
        ("page,item\npage,item\n", "page+item page+item"),
        ("item14,item17\nitem14,item7\nitem8,item21\n", "item14+item17 item14+item7 item8+item21"),
        ("/a?at=1,2 /b;id=3\n/a?at=1,2\n", "/a?at=1,2+/b;id=3 /a?at=1,2"),
        ("/a, /b\n/a,/c\n", "/a+/b /a+/c"),
        ("whole milk\tsoda\nwhole milk\n", "whole milk+soda whole milk"),
        ("cafe\u{301} \u{a0}tea\n", "café+tea"),
    ] {
        assert_eq!(read_with(text, &InputOptions::default()).as_deref(), Ok(baskets), "{text:?}");
    }
}

#[test]
fn ambiguous_input_is_refused_with_the_flag_to_add() {
    for (text, options, hint) in [
        ("1,tea\n1,jam\n2,tea\n", InputOptions::default(), "--group-by 1 --items 2"),
        ("s1;tea\ns1;jam\ns2;tea\n", InputOptions::default(), "--group-by 1 --items 2"),
        (
            "Date,Order,Product\n2024-05-01,1,tea\n2024-05-01,1,jam\n",
            InputOptions::default(),
            "--group-by Order --items Product",
        ),
        ("id,goods\n1,\"tea,jam\"\n2,bun\n", InputOptions::default(), "--items goods"),
        ("10,tea,jam\n11,bun\n12,tea,bun,jam\n", InputOptions::default(), "--items 2-"),
        ("0,1,1\n1,0,0\n0,0,1\n", InputOptions::default(), "--format one-hot"),
        ("{\"user\":1,\"cart\":[{\"sku\":2}]}\n", InputOptions::default(), "--items 'cart[].sku'"),
        ("{\"user\":1,\"page\":\"/\"}\n", with_items("url"), "The fields are: page, user"),
        ("{\"user\":1,\"page\":\"/\"}\n", with_items("page"), "--group-by"),
        ("id,item\n1,tea\n1,jam\n", with_items("item"), "--group-by"),
        ("id,item\n1,tea\n", with_items("sku"), "1 `id`, 2 `item`"),
        ("PK\u{3}\u{4}", InputOptions::default(), "Excel"),
    ] {
        let refusal = read_with(text, &options).unwrap_err();
        assert!(refusal.contains(hint), "{text:?} gave: {refusal}");
    }
}

#[test]
fn the_order_of_dates_is_taken_from_evidence_only() {
    let options = InputOptions {
        time: vec!["day".parse().unwrap()],
        needs_several_items: false,
        ..with_items("item")
    };
    let describe = |text: &str| {
        detect_layout(&InputHead::Stream { text: text.as_bytes(), is_whole: true }, &options)
            .map(|l| l.description)
    };
    assert!(describe("day,item\n45413.5,tea\n").unwrap_err().to_string().contains("day numbers"));
    assert!(describe("day,item\n01/02/2024,tea\n13/02/2024,jam\n").unwrap().contains("day first"));
    assert!(
        describe("day,item\n01/02/2024,tea\n").unwrap_err().to_string().contains("--date-order")
    );
}
