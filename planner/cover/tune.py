import json, os
class _T(dict):
    def __call__(self, key, default): return self.get(key, default)
TUNE = _T({"own": 1.0} | json.loads(os.environ.get("TUNE", "{}")))
