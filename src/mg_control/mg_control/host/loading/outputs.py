from mg_control.host.loading.declaration import OFFSET

__all__ = ["OFFSET"]
