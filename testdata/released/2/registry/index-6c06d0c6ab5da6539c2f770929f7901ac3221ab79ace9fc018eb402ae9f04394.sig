{
  "version": 1,
  "signatures": [
    {
      "key": "plugindex-public-key-v1:/0/xo9bp29DPkipixeR3GEDM0f01fE/1bH9FU849dek=",
      "sequence": 1797646686,
      "signed_at": "2026-12-19T02:18:06Z",
      "signature": "4DOonRH7URbp6Jsi8DOou/25DohVqhJ4g2sJNI+iQyJG9Ftp0tdgBOcWq5IZZkzuBgRErUs2UDnOOskUsDhKBA=="
    }
  ]
}
