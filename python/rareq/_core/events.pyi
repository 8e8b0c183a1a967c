from typing import Any, final

@final
class Net:
    def __new__(cls, spec: dict[str, Any]) -> Net: ...
