{
  "version": 1,
  "signatures": [
    {
      "key": "plugindex-public-key-v1:/0/xo9bp29DPkipixeR3GEDM0f01fE/1bH9FU849dek=",
      "sequence": 1797630326,
      "signed_at": "2026-12-18T21:45:25Z",
      "signature": "991XH3SzFCJNs8jdg2cEycsMwNBzCc6ygxTedWYww/XrS6LzJd227c9q9D5RICeiwUPHgqI1DkCz/1lTlXF6Dg=="
    }
  ]
}
