//! The imports that registries have built in, so that producers do not register them. Each has only
//! the names, numbers and types that are needed to read a message.

/// Returns the text of a built-in file, other than Google's well-known types.
pub fn built_in_import(path: &str) -> Option<String> {
    let (folder, file) = path.strip_suffix(".proto")?.rsplit_once('/')?;
    let body = match folder {
        "google/type" => google_type(file)?,
        _ => confluent_type(path)?.to_owned(),
    };
    Some(format!("syntax = \"proto3\"; package {}; {body}", folder.replace('/', ".")))
}

fn confluent_type(path: &str) -> Option<&'static str> {
    Some(match path {
        "confluent/meta.proto" => {
            "message Meta {
                string doc = 1; map<string, string> params = 2; repeated string tags = 3; }"
        }
        "confluent/type/decimal.proto" => {
            "message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }"
        }
        "confluent/types/decimal.proto" => r#"import public "confluent/type/decimal.proto";"#,
        "confluent/type/variant.proto" => {
            "message Variant { bytes metadata = 1; bytes value = 2; }"
        }
        _ => return None,
    })
}

fn google_type(file: &str) -> Option<String> {
    let body = match file {
        "calendar_period" => &enumeration(
            "CalendarPeriod",
            "CALENDAR_PERIOD_UNSPECIFIED DAY WEEK FORTNIGHT MONTH QUARTER HALF YEAR",
        ),
        "color" => {
            r#"import "google/protobuf/wrappers.proto";
            message Color {
                float red = 1; float green = 2; float blue = 3;
                google.protobuf.FloatValue alpha = 4; }"#
        }
        "date" => "message Date { int32 year = 1; int32 month = 2; int32 day = 3; }",
        "datetime" => {
            r#"import "google/protobuf/duration.proto";
            message DateTime {
                int32 year = 1; int32 month = 2; int32 day = 3;
                int32 hours = 4; int32 minutes = 5; int32 seconds = 6; int32 nanos = 7;
                oneof time_offset {
                    google.protobuf.Duration utc_offset = 8; TimeZone time_zone = 9; } }
            message TimeZone { string id = 1; string version = 2; }"#
        }
        "dayofweek" => &enumeration(
            "DayOfWeek",
            "DAY_OF_WEEK_UNSPECIFIED MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY SUNDAY",
        ),
        "decimal" => "message Decimal { string value = 1; }",
        "expr" => {
            "message Expr {
                string expression = 1; string title = 2; string description = 3;
                string location = 4; }"
        }
        "fraction" => "message Fraction { int64 numerator = 1; int64 denominator = 2; }",
        "interval" => {
            r#"import "google/protobuf/timestamp.proto";
            message Interval {
                google.protobuf.Timestamp start_time = 1; google.protobuf.Timestamp end_time = 2; }"#
        }
        "latlng" => "message LatLng { double latitude = 1; double longitude = 2; }",
        "localized_text" => "message LocalizedText { string text = 1; string language_code = 2; }",
        "money" => "message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }",
        "month" => &enumeration(
            "Month",
            "MONTH_UNSPECIFIED JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER \
             OCTOBER NOVEMBER DECEMBER",
        ),
        "phone_number" => {
            "message PhoneNumber {
                message ShortCode { string region_code = 1; string number = 2; }
                oneof kind { string e164_number = 1; ShortCode short_code = 2; }
                string extension = 3; }"
        }
        "postal_address" => {
            "message PostalAddress {
                int32 revision = 1; string region_code = 2; string language_code = 3;
                string postal_code = 4; string sorting_code = 5; string administrative_area = 6;
                string locality = 7; string sublocality = 8; repeated string address_lines = 9;
                repeated string recipients = 10; string organization = 11; }"
        }
        "quaternion" => {
            "message Quaternion { double x = 1; double y = 2; double z = 3; double w = 4; }"
        }
        "timeofday" => {
            "message TimeOfDay {
                int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }"
        }
        _ => return None,
    };
    Some(body.to_owned())
}

/// An enum whose values are numbered from 0.
fn enumeration(name: &str, values: &str) -> String {
    let values = values.split(' ').zip(0..).map(|(value, number)| format!("{value} = {number};"));
    format!("enum {name} {{ {} }}", values.collect::<String>())
}
