"""The review window. Qt is imported only once a window opens."""
