"""The files that a result comes as."""

RESULT = "result.json"
NOTICE = "notice.json"
CIRCULAR = "circular.txt"
SKYMAP = "joint.multiorder.fits"
PICTURE = "picture.png"
