"""A model directory, packed as the Montreal Forced Aligner packs one."""

import json
import zipfile


def pack(model, path, features, **more_files):
    with zipfile.ZipFile(path, "w") as archive:
        for name in ("final.mdl", "final.alimdl", "final.mat", "tree", "phones.txt"):
            if (model / name).exists():
                archive.write(model / name, f"packed/{name.replace('final.mat', 'lda.mat')}")
        archive.writestr("packed/meta.json", json.dumps({"architecture": "gmm-hmm", "features": features}))
        for name, content in more_files.items():
            archive.writestr(name, content)
    return path
