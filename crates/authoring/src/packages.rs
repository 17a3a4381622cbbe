//! Which Python package brings which module. Nothing is looked up, so these are guesses.

use plugindex_index_format::PythonRequirement;

/// Modules whose package has quite another name.
const RENAMED: [(&str, &str); 22] = [
    ("Crypto", "pycryptodome"),
    ("MySQLdb", "mysqlclient"),
    ("OpenSSL", "pyopenssl"),
    ("PIL", "pillow"),
    ("attr", "attrs"),
    ("bs4", "beautifulsoup4"),
    ("bson", "pymongo"),
    ("cv2", "opencv-python-headless"),
    ("dateutil", "python-dateutil"),
    ("dns", "dnspython"),
    ("dotenv", "python-dotenv"),
    ("grpc", "grpcio"),
    ("influxdb_client_3", "influxdb3-python"),
    ("jwt", "pyjwt"),
    ("kafka", "kafka-python"),
    ("paho", "paho-mqtt"),
    ("pkg_resources", "setuptools"),
    ("serial", "pyserial"),
    ("skimage", "scikit-image"),
    ("sklearn", "scikit-learn"),
    ("yaml", "pyyaml"),
    ("zmq", "pyzmq"),
];

/// Modules that come along with other packages, and are often imported without being asked for.
const BROUGHT: [(&str, &[&str]); 13] = [
    ("botocore", &["boto3"]),
    ("certifi", &["requests", "httpx"]),
    ("dateutil", &["pandas", "boto3", "matplotlib"]),
    ("google", &["protobuf"]),
    ("mpl_toolkits", &["matplotlib"]),
    ("joblib", &["scikit-learn"]),
    (
        "numpy",
        &[
            "pandas",
            "scipy",
            "scikit-learn",
            "matplotlib",
            "prophet",
            "statsmodels",
            "adtk",
            "river",
            "opencv-python",
        ],
    ),
    ("pandas", &["prophet", "statsmodels", "adtk"]),
    ("pyarrow", &["influxdb3-python"]),
    ("pydantic", &["fastapi"]),
    ("pytz", &["pandas"]),
    ("scipy", &["scikit-learn", "statsmodels", "river"]),
    ("urllib3", &["requests", "boto3"]),
];

/// The package that most likely has a module.
pub(crate) fn package_of(module: &str) -> String {
    let renamed = RENAMED.iter().find(|(known, _)| *known == module);
    renamed.map_or_else(|| normalised(module), |(_, package)| (*package).to_owned())
}

/// The package for a whole import. Under a name that many packages share, the next parts tell which, if there are any.
pub(crate) fn package_for(dotted: &str) -> Option<String> {
    match dotted.split('.').collect::<Vec<_>>()[..] {
        ["google", "protobuf", ..] => Some("protobuf".to_owned()),
        ["google", "cloud", service, ..] => Some(normalised(&format!("google-cloud-{service}"))),
        ["google" | "azure", ..] | [] => None,
        [module, ..] => Some(package_of(module)),
    }
}

/// Whether any of the requirements may bring a module. In doubt, it does.
pub(crate) fn may_provide(requirements: &[PythonRequirement], module: &str) -> bool {
    let (own, likely) = (letters(module), letters(&package_of(module)));
    let bringers = BROUGHT.iter().find(|(known, _)| *known == module).map_or(&[][..], |it| it.1);
    requirements.iter().any(|requirement| {
        let text = requirement.as_str().trim_start();
        let name = text
            .split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c))
            .next()
            .unwrap_or(text);
        // An extra, such as that of `pyiceberg[pandas]`, is often named after what it brings.
        let with_extras =
            letters(text.split([';', '@', '<', '>', '=', '!', '~']).next().unwrap_or(text));
        with_extras.contains(&own)
            || [&own, &likely].iter().any(|it| it.contains(&letters(name)))
            || bringers.iter().any(|bringer| normalised(name).starts_with(bringer))
    })
}

fn normalised(name: &str) -> String {
    name.to_ascii_lowercase().replace(['_', '.'], "-")
}

fn letters(name: &str) -> String {
    name.to_ascii_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "")
}
