"""An inversion made of parts. Nothing here knows a case, or an application."""
