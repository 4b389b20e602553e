//! Tests that layouts are detected correctly, and that ambiguous input is refused with advice.

use rand::prelude::*;

use super::records::HeadRecords;
use super::*;
use crate::decode::RawBatch;

/// The baskets that `text` is read as, with items joined by `+` and baskets by a space.
fn read_with(text: &str, options: &InputOptions) -> Result<String, String> {
    let head = InputHead::Stream { text: text.as_bytes(), is_whole: true };
    let layout = detect_layout(&head, options).map_err(|error| error.to_string())?;
    let mut decoder = layout.decoder();
    let records = HeadRecords::new(&layout, &head);
    let baskets = (0..records.count()).map(|index| {
        let basket = decoder.items(&records.record(index));
        let basket = basket.map_err(|error| format!("rejected: {error}"))?;
        let items = basket.items().map(String::from_utf8_lossy);
        Ok(items.collect::<Vec<_>>().join("+"))
    });
    let baskets = baskets.filter(|basket| basket.as_deref() != Ok(""));
    Ok(baskets.collect::<Result<Vec<_>, String>>()?.join(" "))
}

fn read(text: &str) -> Result<String, String> {
    read_with(text, &InputOptions::default())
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
        "('tea', 'jam'),\n('bun',),\n('tea', 'bun'),\n",
        "{tea,jam}\n{bun}\n{tea,bun}\n",
        "<tea><jam>\n<bun>\n<tea><bun>\n",
        "T1: tea, jam\nT2: bun\nT3: tea, bun\n",
        "10: {tea, jam}\n20: {bun}\n30: {tea, bun}\n",
        "tea=2, jam\nbun=3, jam=0\ntea, bun\n",
        "tea,jam\n,,\n,,\nbun\n,,\n,,\ntea,bun\n,,\n",
        "tea,jam\nbun,NA\ntea,bun\n",
        "tea,jam,\nbun,NA,\ntea,bun,\n",
        "\"\",\"V1\",\"V2\"\n\"1\",\"tea\",\"jam\"\n\"2\",\"bun\",NA\n\"3\",\"tea\",\"bun\"\n",
        ",0,1\n0,tea,jam\n1,bun,\n2,tea,bun\n",
        "tea;jam;bun\nWAHR;WAHR;FALSCH\nFALSCH;FALSCH;WAHR\nWAHR;FALSCH;WAHR\n",
        "tea,jam,bun\nOui,Oui,NA\nNon,Non,Oui\nOui,Non,Oui\n",
        "id,tea,jam,bun,All\n7,1,1,0,2\n8,0,0,1,1\n9,1,0,1,2\nAll,2,1,2,5\n",
        "@ITEM=1=tea\n@ITEM=2=jam\n@ITEM=3=bun\n1 2:9:4 5\n3:1:1\n1 3:5:4 1\n",
        "@ITEM=1=tea\n@ITEM=2=jam\n@ITEM=3=bun\n1 2|10\n3|11\n1 3|12\n",
        "@ITEM=1=tea\n@ITEM=2=jam\n@ITEM=3=bun\n1[4] -1 2[5] -1 -2 SUtility:9\n<0> 3 -1 -2\n1 3 -1 -2\n",
        "% A shop.\n@RELATION s\n@ATTRIBUTE tea {0,1}\n@attribute 'jam'{f, t}\n@attribute bun real\n@data\n1,t,0\n% No.\n0,?,1 % x\n1,'f',1,{2}\n",
        "@relation s\n@attribute tea {0,1}\n@attribute jam { t}\n@attribute bun numeric\n@data\n{0 1,1 t}\n{2 5}\n{}\n{0 1, 2 1}\n",
    ] {
        assert_eq!(read(text).as_deref(), Ok("tea+jam bun tea+bun"), "{text:?}");
    }
}

#[test]
fn rare_delimiters_are_found_if_single_items_are_of_no_use() {
    let options = InputOptions { needs_several_items: true, ..InputOptions::default() };
    for delimiter in ["::", "||", "\u{1}", "、", "，", " > ", "¦"] {
        let text = "tea,oat milk\nbun\ntea,bun,oat milk\n".replace(',', delimiter);
        let baskets = read_with(&text, &options);
        assert_eq!(baskets.as_deref(), Ok("tea+oat milk bun tea+bun+oat milk"), "{delimiter}");
    }
    for (text, baskets) in [
        ("a::b c::d\nc::d\nc::d a::b a::e\n", "a::b+c::d c::d c::d+a::b+a::e"),
        ("A > B,A > C\nA > B\n", "A > B+A > C A > B"),
        ("a\\,b,c\nc\n", "a,b+c c"),
        ("C:\\a\\,C:\\b\nC:\\b\n", "C:\\a\\+C:\\b C:\\b"),
    ] {
        assert_eq!(read_with(text, &options).as_deref(), Ok(baskets), "{text:?}");
    }
}

#[test]
fn nominal_attributes_of_arff_keep_their_values() {
    let text = "@relation w\n@attribute sky {sun,'light rain'}\n@attribute heat numeric\n\
        @attribute windy {TRUE,FALSE}\n@data\n'light rain',20,FALSE\n{1 30}\n";
    assert_eq!(read(text).as_deref(), Ok("sky=light rain+windy=FALSE sky=sun+windy=TRUE"));
}

/// Baskets of random items, some far more frequent than others. With `is_set`, each is sorted and
/// has no item twice.
fn random_baskets(
    seed: u64,
    sizes: [usize; 2],
    name: fn(u32) -> String,
    is_set: bool,
) -> Vec<Vec<String>> {
    let mut rng = StdRng::seed_from_u64(seed);
    let rows = *[12, 60, 400].choose(&mut rng).unwrap();
    let universe = *[12.0, 300.0, 1e5_f64].choose(&mut rng).unwrap();
    let basket = |_| {
        let (size, mut items) = (rng.random_range(sizes[0]..=sizes[1]), Vec::new());
        while items.len() < size {
            let item = 1 + universe.powf(rng.random()) as u32;
            items.extend((!is_set || !items.contains(&item)).then_some(item));
        }
        if is_set {
            items.sort_unstable();
        }
        items.into_iter().map(name).collect()
    };
    (0..rows).map(basket).collect()
}

#[test]
fn random_baskets_are_never_taken_for_tables() {
    let names: [fn(u32) -> String; 4] =
        [|n| n.to_string(), |n| format!("P{n}"), |n| format!("/shop/{n}"), |n| format!("{n:x}-é")];
    let options = InputOptions { needs_several_items: true, ..InputOptions::default() };
    for seed in 0..192 {
        let choice = seed as usize;
        let sizes = [[1, 3], [1, 9], [3, 3], [6, 6]][choice % 4];
        let baskets =
            random_baskets(seed, sizes, names[choice / 4 % 4], (choice / 16).is_multiple_of(2));
        let delimiter = [" ", ",", "\t"][choice / 32 % 3];
        let joined =
            |inner, outer| Vec::from_iter(baskets.iter().map(|it| it.join(inner))).join(outer);
        let found = read_with(&joined(delimiter, "\n"), &options);
        assert_eq!(found, Ok(joined("+", " ")), "seed {seed}");
    }
}

#[test]
fn random_tables_are_never_taken_for_baskets() {
    let columns: [fn(usize, u32) -> String; 8] = [
        |row, _| (500 + row / 3).to_string(),
        |_, n| format!("product {}", n % 17),
        |row, _| format!("2024-05-{:02} 10:{:02}", 1 + row / 60, row % 60),
        |_, n| format!("{}.{}9", n % 20, n % 7),
        |_, n| (1 + n % 3).to_string(),
        |_, n| ["true", "false"][n as usize % 2].to_owned(),
        |_, _| String::new(),
        |_, n| format!("e{n:x}"),
    ];
    for seed in 0..200 {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut chosen = vec![0, 1];
        chosen.extend((0..rng.random_range(0..12)).map(|_| rng.random_range(2..columns.len())));
        chosen.shuffle(&mut rng);
        let delimiter = [",", "\t", ";"][seed as usize % 3];
        let header =
            Vec::from_iter(chosen.iter().zip('a'..).map(|(_, letter)| format!("col_{letter}")));
        let rows = (0..90)
            .map(|row| Vec::from_iter(chosen.iter().map(|&at| columns[at](row, rng.random()))));
        let rows = (seed % 2 == 0).then(|| header.clone()).into_iter().chain(rows);
        let text = Vec::from_iter(rows.map(|row| row.join(delimiter))).join("\n");
        let name = |wanted| {
            let at = chosen.iter().position(|&column| column == wanted).unwrap();
            if seed % 2 == 0 { header[at].clone() } else { (at + 1).to_string() }
        };
        let refusal = read(&text).expect_err(&text);
        let suggestion = format!("--group-by {} --items {}\n", name(0), name(1));
        assert!(refusal.contains(&suggestion), "seed {seed}, {suggestion}{refusal}");
    }
}

#[test]
fn named_items_are_found_however_they_were_saved() {
    for text in [
        "id,Bought Items\n1,\"tea,jam\"\n2,bun\n3,\"tea, bun\"\n",
        "Report\nid\tBOUGHT_ITEMS\n1\ttea|jam\n2\tbun\n3\ttea|bun\n",
        "id,bought_items\n1,\"c(\"\"tea\"\", \"\"jam\"\")\"\n2,bun\n3,\"c(\"\"tea\"\", \"\"bun\"\")\"\n",
        "id\tbought_items\tnote\n1\ttea|jam\t\"a\n2\tbun\tb\n3\ttea|bun\t\"c\" d\n",
        "bought items;id\n['tea', 'jam'];1\n['bun'];2\n['tea', 'bun'];3\n",
        "{\"bought_items\":[\"tea\",\"jam\"]}\n{\"bought_items\":[\"bun\"]}\n{\"bought_items\":[\"tea\",\"bun\"]}",
        "{\n \"bought_items\": [\"tea\",\"jam\"]\n}\n{\"bought_items\": \"bun\"}{\"bought_items\":[\"tea\",\"bun\"]}",
    ] {
        let baskets = read_with(text, &with_items("bought_items"));
        assert_eq!(baskets.as_deref(), Ok("tea+jam bun tea+bun"), "{text:?}");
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
        assert_eq!(read(text).as_deref(), Ok(baskets), "{text:?}");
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
