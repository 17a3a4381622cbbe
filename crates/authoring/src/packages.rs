//! Guesses which Python package provides which module, from their names and two tables. Nothing is looked up.

use plugindex_index_format::PythonRequirement;

/// Modules whose package has a different name, each with that package.
const PACKAGE_NAMES: [(&str, &str); 22] = [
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

/// Modules that are often imported without being required, each with the packages that install it as well.
const INSTALLED_WITH: [(&str, &[&str]); 13] = [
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

/// Returns the name of the package that most likely provides a top-level module.
pub(crate) fn package_of_module(module: &str) -> String {
    let renamed = PACKAGE_NAMES.iter().find(|(known, _)| *known == module);
    renamed.map_or_else(|| normalised(module), |(_, package)| (*package).to_owned())
}

/// Returns the package that most likely provides a dotted import, such as `google.cloud.storage`.
///
/// Returns `None` under a namespace that many packages share, unless the later parts tell which it is.
pub(crate) fn package_of_import(dotted: &str) -> Option<String> {
    match dotted.split('.').collect::<Vec<_>>()[..] {
        ["google", "protobuf", ..] => Some("protobuf".to_owned()),
        ["google", "cloud", service, ..] => Some(normalised(&format!("google-cloud-{service}"))),
        ["google" | "azure", ..] | [] => None,
        [module, ..] => Some(package_of_module(module)),
    }
}

/// Whether any of the requirements may install a module. Names are matched loosely, to avoid false warnings.
pub(crate) fn may_provide(requirements: &[PythonRequirement], module: &str) -> bool {
    let module_key = alphanumerics(module);
    let package_key = alphanumerics(&package_of_module(module));
    let installed_with = INSTALLED_WITH
        .iter()
        .find(|(known, _)| *known == module)
        .map_or(&[][..], |(_, packages)| packages);
    requirements.iter().any(|requirement| {
        let text = requirement.as_str().trim_start();
        let name = text
            .split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c))
            .next()
            .unwrap_or(text);
        let name_key = alphanumerics(name);
        // An extra, such as that of `pyiceberg[pandas]`, is often named after what it installs.
        let name_and_extras =
            text.split([';', '@', '<', '>', '=', '!', '~']).next().unwrap_or(text);
        alphanumerics(name_and_extras).contains(&module_key)
            || module_key.contains(&name_key)
            || package_key.contains(&name_key)
            || installed_with.iter().any(|package| normalised(name).starts_with(package))
    })
}

/// Returns a package name in lowercase, with `-` for `_` and `.`.
fn normalised(name: &str) -> String {
    name.to_ascii_lowercase().replace(['_', '.'], "-")
}

/// Returns only the ASCII letters and digits of a name, in lowercase.
fn alphanumerics(name: &str) -> String {
    name.to_ascii_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "")
}
