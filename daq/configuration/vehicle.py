"""A vehicle file: the devices, and how a survey with them is recorded, processed and published."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from daq.configuration.analyser import AnalyserConfig
from daq.configuration.arrays import Layout, load_layout
from daq.configuration.bus import BusConfig
from daq.configuration.chain import ChainFile
from daq.configuration.ilmsens import IlmsensConfig
from daq.configuration.loader import FilePath, Settings, beside, find, folder_of, load, validate

AIR_SHOT_WORDS = ("ask", "auto", "none")
MOST_TRACE_SAMPLES = 4096


class ArrayConfig(Settings):
    layout: Layout
    link: Literal["usb", "tcp", "plugin", "analyser", "ilmsens", "simulated"] = "usb"
    analyser: AnalyserConfig | None = None  # a network analyser in place of the coded array
    ilmsens: IlmsensConfig | None = None  # or these modules
    usb_vendor: int = Field(0x1209, ge=0, le=0xFFFF)
    usb_product: int = Field(0x0001, ge=0, le=0xFFFF)
    host: str = "127.0.0.1"
    port: int | None = Field(None, ge=1, le=65535)
    plugin: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)  # handed to the plug-in
    code_order: int = Field(9, ge=8, le=12)
    samples_per_chip: int = Field(2, ge=1, le=8)
    chip_rate_ghz: float = Field(5.0, ge=1, le=20)
    stacks: int = Field(8, ge=1, le=4096)
    trace_samples: int | None = Field(None, ge=64, le=MOST_TRACE_SAMPLES)  # see `kept_samples`
    scan_spacing_mm: float | None = Field(None, ge=5, le=100_000)  # the layout's, unless given
    silence_s: float = Field(2.0, ge=0.5, le=60)
    top_speed_kmh: float = Field(110.0, ge=1, le=300)  # with no encoder, scans are timed to suit this

    @field_validator("layout", mode="before")
    @classmethod
    def _by_name(cls, layout: Any, info: ValidationInfo) -> Any:
        return load_layout(layout, folder_of(info)) if isinstance(layout, str) else layout

    @model_validator(mode="before")
    @classmethod
    def _section_is_the_link(cls, values: Any) -> Any:
        for section in ("analyser", "ilmsens") if isinstance(values, dict) else ():
            if values.get(section) is not None:
                return {"link": section} | values
        if isinstance(values, dict) and str(values.get("link")).strip().lower() == "ilmsens":
            return values | {"ilmsens": {}}
        return values

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.link != "simulated" and (self.link == "analyser") != (self.analyser is not None):
            raise ValueError("link: analyser and an analyser section go together; give both or neither")
        if self.ilmsens:
            if self.analyser or self.link not in ("ilmsens", "simulated"):
                raise ValueError(
                    "an ilmsens section needs link: ilmsens or simulated, and no analyser section"
                )
            self.ilmsens.check(self.layout.geometry())
        if self.analyser:
            dt_ns, geometry = 1 / (self.chip_rate_ghz * self.samples_per_chip), self.layout.geometry()
            self.analyser.check(geometry, self.kept_samples() * dt_ns, dt_ns, self.link == "simulated")
        elif (self.scan_spacing_mm or 0) > 1000:
            raise ValueError(f"scan_spacing_mm is {self.scan_spacing_mm:g}; it must be 5 to 1000")
        if self.link == "tcp" and self.port is None:
            raise ValueError("link: tcp needs a port, 1 to 65535")
        if self.link == "plugin" and not self.plugin:
            raise ValueError("link: plugin needs the driver's name as plugin")
        period = (2**self.code_order - 1) * self.samples_per_chip
        if self.kept_samples() > period and not self.ilmsens and self.link != "plugin":
            raise ValueError(
                f"trace_samples is {self.kept_samples()}; with this code it must be 64 to {period}"
            )
        return self

    def kept_samples(self, own: int | None = None) -> int:
        """Of each trace. An instrument that chooses its `own` number keeps them all by default."""
        return self.trace_samples or (min(own, MOST_TRACE_SAMPLES) if own else 320)


class EncoderConfig(Settings):
    # array: it triggers the array. serial: it has a counter of its own. none: distance is from GNSS.
    link: Literal["array", "serial", "simulated", "none"] = "array"
    port: str | None = None
    baud: int = Field(115_200, ge=1200, le=4_000_000)
    max_wait_s: float = Field(180.0, ge=2, le=1800)  # for a distance, before the last speed is taken for it
    counts_per_m: float = Field(2000.0, ge=10, le=1e6)
    counts_down: bool = False  # when driving forward
    drift_warning_pct: float = Field(1.5, ge=0.1, le=50)
    drift_window_m: float = Field(200.0, ge=5, le=10_000)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.link == "serial" and not self.port:
            raise ValueError("a wheel's counter needs a port, such as /dev/ttyACM1")
        return self

    @property
    def link_when_simulated(self) -> str:
        return "simulated" if self.link == "serial" else self.link


class GnssConfig(Settings):
    link: Literal["serial", "simulated", "none"] = "serial"
    port: str | None = None
    baud: int = Field(115_200, ge=1200, le=4_000_000)
    # The lever arm: where the GNSS antenna is, from the centre of the array.
    ahead_m: float = Field(0.0, ge=-30, le=30)
    right_m: float = Field(0.0, ge=-5, le=5)
    fix_delay_s: float = Field(0.0, ge=0, le=1)
    max_gap_s: float = Field(1.2, ge=0.05, le=1.5)  # scans between fixes further apart get no position
    silence_s: float = Field(5.0, ge=0.5, le=60)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.link == "serial" and not self.port:
            raise ValueError("a serial receiver needs a port, such as /dev/ttyACM0; or set link: none")
        return self


class SurveyConfig(Settings):
    road: str = Field("", max_length=200)
    start_chainage_m: float = Field(0.0, ge=-1e7, le=1e7)
    direction: Literal["increasing", "decreasing"] = "increasing"


class RecordingConfig(Settings):
    content: Literal["compact", "traces", "raw"] = "traces"
    segment_mb: float = Field(2000.0, ge=1, le=100_000)
    reserve_gb: float = Field(1.0, ge=0.05, le=1e6)  # the run stops with this much of the disk still free
    max_gb: float | None = Field(None, ge=0.001, le=1e6)  # or when the recording is this big


class SimulationConfig(Settings):
    """The drive that any simulated device takes part in."""

    road: str = "demo"
    ground: FilePath | None = None  # a gather file to play in place of the road, with its own geometry
    faults: str | None = None
    speed_kmh: float = Field(60.0, ge=1, le=1000)
    paced: bool = True  # false: as fast as the computer can take the scans
    route: dict[str, Any] = Field(default_factory=dict)  # the other keys of simulators.Route

    @field_validator("road", "faults")
    @classmethod
    def _found(cls, name: str | None, info: ValidationInfo) -> str | None:
        kind = "roads" if info.field_name == "road" else "faults"
        return name and str(find(kind, name, folder_of(info)).absolute())


class Vehicle(Settings):
    version: Literal[1] = 1
    array: ArrayConfig
    encoder: EncoderConfig = EncoderConfig()
    gnss: GnssConfig = GnssConfig(link="none")
    survey: SurveyConfig = SurveyConfig()
    recording: RecordingConfig = RecordingConfig()
    processing: ChainFile = ChainFile()
    calibration: FilePath | None = None
    air_shot: str = "ask"  # ask, auto, none, or an earlier drive or gather file whose air shot is used
    restarts: int = Field(3, ge=0, le=100)  # of the processing, before the run ends
    bus: BusConfig = BusConfig()
    simulation: SimulationConfig = SimulationConfig()

    @field_validator("air_shot")
    @classmethod
    def _word_or_path(cls, source: str, info: ValidationInfo) -> str:
        return source.lower() if source.lower() in AIR_SHOT_WORDS else str(beside(Path(source), info))

    @model_validator(mode="after")
    def _suits_the_analyser(self) -> Self:
        analyser, chain = self.array.analyser, self.processing
        if analyser is None:
            return self
        if self.recording.content == "raw":
            raise ValueError("an analyser has no coded samples to record; set recording.content to traces")
        if not analyser.start_mhz <= 1e3 * chain.low_ghz < 1e3 * chain.high_ghz <= analyser.stop_mhz:
            raise ValueError(
                f"the analyser's sweep must cover processing.low_ghz to high_ghz, "
                f"{chain.low_ghz:g} to {chain.high_ghz:g}; widen the one or narrow the other"
            )
        if self.free_running and (analyser.switch is None or analyser.stations):
            raise ValueError(
                "an analyser on the move needs a switch, and takes no stations; or remove encoder.link"
            )
        if self.air_shot == "auto" and analyser.switch is None:
            raise ValueError("air_shot: auto needs the analyser to have a switch; by hand, use ask or none")
        return self

    @property
    def free_running(self) -> bool:
        """Whether the radar scans by time, and its distance comes from elsewhere."""
        return self.encoder.link != "array"

    @property
    def counts_per_scan(self) -> int:
        spacing_mm = self.array.scan_spacing_mm or self.array.layout.scan_spacing_mm
        return max(1, round(spacing_mm / 1e3 * self.encoder.counts_per_m))

    @property
    def spacing_m(self) -> float:
        """The scan spacing that whole encoder counts give, negative where chainage decreases."""
        spacing_m = self.counts_per_scan / self.encoder.counts_per_m
        return spacing_m if self.survey.direction == "increasing" else -spacing_m

    def changed(self, source: str, **sections: Any) -> "Vehicle":
        """A checked copy. Each argument is a value, or a section's changed keys; None changes nothing."""
        values = self.model_dump()
        for name, change in sections.items():
            if isinstance(change, dict):
                values[name] |= {key: value for key, value in change.items() if value is not None}
            elif change is not None:
                values[name] = change
        return validate(Vehicle, values, source)


def load_vehicle(name: str | Path) -> Vehicle:
    """A shipped vehicle by its name, or a user's file."""
    return load(Vehicle, find("vehicles", name))
