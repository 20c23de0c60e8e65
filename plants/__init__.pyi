from .controllers.controller import Controller as Controller
from .errors import InputError as InputError
from .io import load as load
from .models.plant import Plant as Plant
